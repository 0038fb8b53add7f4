//! The sites' key managers as they call each other under [`Quirk::BlockingPartner`].

use std::{sync::Arc, time::Duration};

use tokio::sync::Mutex;

use super::{KmsConfig, Quirk, store::Sae};

pub(super) struct Partners {
    /// One for each SAE's key manager, or none without the quirk.
    locks: Vec<Arc<Mutex<()>>>,
    delay: Duration,
}

impl Partners {
    pub(super) fn new(config: &KmsConfig) -> Self {
        let saes = config.saes.iter();
        let blocking = saes.filter(|_| config.has(Quirk::BlockingPartner));
        Self {
            locks: blocking.map(|_| Arc::default()).collect(),
            delay: config.delay(),
        }
    }

    /// Tells the partner of a key, with the caller's own lock held.
    pub(super) async fn call(&self, caller: Sae, partner: Sae) {
        let lock = |sae: Sae| self.locks.get(sae.index()).cloned();
        let Some((own, other)) = lock(caller).zip(lock(partner)) else {
            return;
        };
        let delay = self.delay;
        // A client that gives up does not end the call.
        let call = tokio::spawn(async move {
            let _own = own.lock().await;
            tokio::time::sleep(delay).await;
            drop(other.lock().await);
        });
        _ = call.await;
    }
}

#[cfg(test)]
mod tests {
    use tokio::time::timeout;

    use super::*;
    use crate::{kms::store::Store, tls::Pin};

    #[tokio::test(start_paused = true)]
    async fn calls_in_turn_pass_and_two_at_once_hang_for_good() {
        let mut config = KmsConfig::new(([127, 0, 0, 1], 0).into());
        config.quirks = vec![Quirk::BlockingPartner];
        config.saes = [("a".into(), Pin([0; 32])), ("b".into(), Pin([1; 32]))].into();
        let store = Store::new(config);
        let [a, b] = [0, 1].map(|byte| store.sae_with(Pin([byte; 32])).unwrap());
        let call = |from, to| timeout(Duration::from_secs(3600), store.partners.call(from, to));
        assert!(call(a, b).await.is_ok() && call(b, a).await.is_ok());
        let (first, second) = tokio::join!(call(a, b), call(b, a));
        assert!(first.is_err() && second.is_err() && call(a, b).await.is_err());
    }
}
