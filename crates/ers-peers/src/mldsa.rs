//! What a post-quantum signature costs, with no network at all.

use std::num::NonZero;
use std::time::{Duration, Instant};
use std::{panic, thread};

use aws_lc_rs::error::Unspecified;
use aws_lc_rs::signature::{KeyPair, ML_DSA_65, ML_DSA_65_SIGNING, ParsedPublicKey, PqdsaKeyPair};

use crate::contenders::message;

/// The result of [`mldsa_rate`].
#[derive(Clone, Copy, Debug)]
pub struct MldsaRate {
    /// How many threads ran, one for each core.
    pub threads: usize,
    /// Signatures a second over all threads, each with all its verifications.
    pub per_second: f64,
}

/// Has every core make one ML-DSA-65 signature and verify it `verifications` times, again and
/// again for about `duration`. Making and parsing the key is not timed.
///
/// # Errors
/// If `aws-lc-rs` fails to make a key or a signature, or rejects its own signature.
pub fn mldsa_rate(
    message_bytes: usize,
    verifications: usize,
    duration: Duration,
) -> Result<MldsaRate, Unspecified> {
    let threads = thread::available_parallelism().map_or(1, NonZero::get);
    let message = message(message_bytes);
    let work = || {
        let signer = PqdsaKeyPair::generate(&ML_DSA_65_SIGNING)?;
        let verifier = ParsedPublicKey::new(&ML_DSA_65, signer.public_key())?;
        let mut signature = vec![0; ML_DSA_65_SIGNING.signature_len()];
        let (start, mut rounds) = (Instant::now(), 0u64);
        while rounds == 0 || start.elapsed() < duration {
            // Signing is randomised, so one message still averages over its retries.
            signer.sign(&message, &mut signature)?;
            (0..verifications).try_for_each(|_| verifier.verify_sig(&message, &signature))?;
            rounds += 1;
        }
        Ok(rounds as f64 / start.elapsed().as_secs_f64())
    };
    let per_second = thread::scope(|scope| {
        let workers: Vec<_> = (0..threads).map(|_| scope.spawn(work)).collect();
        let rates = workers.into_iter().map(|worker| {
            worker
                .join()
                .unwrap_or_else(|cause| panic::resume_unwind(cause))
        });
        rates.sum::<Result<f64, Unspecified>>()
    })?;
    Ok(MldsaRate {
        threads,
        per_second,
    })
}
