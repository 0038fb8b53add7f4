//! The figures as files.

use std::collections::HashMap;

#[test]
fn each_plot_has_every_line_at_nine_sizes() {
    let files: HashMap<_, _> = ers_lab::figures().unwrap().into_iter().collect();
    assert_eq!(files.len(), 8);
    let read = |name: String| &files[&name];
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
