//! The hash kernels and their peers under criterion.

use std::time::Duration;

use criterion::{Criterion, Throughput};
use ers_hash::{Backend, Error};
use ers_peers::contenders::{
    asu, crc64, gmac, memory_read, message, openssl_poly1305, poly1305, settle, toeplitz,
};

fn main() -> Result<(), Error> {
    let backend = Backend::from_env()?;
    let mut criterion = Criterion::default()
        .sample_size(20)
        .warm_up_time(Duration::from_millis(300))
        .measurement_time(Duration::from_secs(2))
        .configure_from_args();
    for (size, len) in [("50 B", 50), ("125 kB", 125_000), ("125 MB", 125_000_000)] {
        let message = message(len);
        let mut group = criterion.benchmark_group(format!("{backend} {size}"));
        group.throughput(Throughput::BytesDecimal(len as u64));
        let ours = [
            asu(128),
            asu(64),
            asu(50),
            toeplitz(64),
            toeplitz(128),
            poly1305(),
        ];
        let peers = [gmac(), crc64(), openssl_poly1305(), memory_read()];
        for mut contender in ours.into_iter().chain(peers) {
            group.bench_function(contender.name.clone(), |bencher| {
                settle();
                bencher.iter(|| contender.read(&message));
            });
        }
        group.finish();
    }
    criterion.final_summary();
    Ok(())
}
