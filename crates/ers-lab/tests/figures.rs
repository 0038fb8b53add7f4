//! The figures as files.

use std::fs;

use ers_lab::{Error, write_figures};

#[test]
fn each_plot_has_every_line_at_nine_sizes() {
    let directory = tempfile::tempdir().unwrap();
    let target = directory.path().join("new");
    assert_eq!(write_figures(&target).unwrap().len(), 8);
    let read = |name: String| fs::read_to_string(target.join(name)).unwrap();
    for (scenario, lines, label) in [
        ("multiparty", 16, "ers-threshold, N = 102"),
        ("tripartite", 5, "garcia-cid"),
    ] {
        for metric in ["key-bits", "signature-bits"] {
            assert_eq!(
                read(format!("{scenario}-{metric}.csv")).lines().count(),
                1 + 9 * lines
            );
            assert!(read(format!("{scenario}-{metric}.svg")).contains(label));
        }
    }
    assert!(read("tripartite-key-bits.csv".to_owned()).contains("\ners-paper,2,1000000,410.6\n"));
}

#[test]
fn a_file_in_place_of_the_directory_is_an_error() {
    let file = tempfile::NamedTempFile::new().unwrap();
    assert!(matches!(
        write_figures(file.path()),
        Err(Error::Write { .. })
    ));
}
