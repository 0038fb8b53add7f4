//! The rate at which all cores do one ML-DSA-65 signature and four verifications of 125 kB.

use std::time::Duration;

use aws_lc_rs::error::Unspecified;

fn main() -> Result<(), Unspecified> {
    let mut rates = Vec::new();
    for _ in 0..7 {
        rates.push(ers_peers::mldsa_rate(
            125_000,
            4,
            Duration::from_millis(500),
        )?);
    }
    rates.sort_by(|a, b| a.per_second.total_cmp(&b.per_second));
    let (median, best) = (rates[rates.len() / 2], rates[rates.len() - 1]);
    println!(
        "ML-DSA-65, 1 signature and 4 verifications of 125 kB, {} threads: {:.0} a second at best, {:.0} at the median",
        best.threads, best.per_second, median.per_second
    );
    Ok(())
}
