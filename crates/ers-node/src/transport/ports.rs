//! The ports on which links are accepted, which a reload may change.

use std::{
    future::poll_fn,
    io,
    net::SocketAddr,
    sync::{Mutex, MutexGuard, PoisonError},
    task::{Context, Poll},
};

use tokio::{
    net::{TcpListener, TcpStream},
    sync::Notify,
};

use crate::{Error, accept::accept_with, listen::Place};

#[derive(Default)]
pub(crate) struct Ports {
    open: Mutex<Vec<(Place, TcpListener)>>,
    changed: Notify,
}

impl Ports {
    fn open(&self) -> MutexGuard<'_, Vec<(Place, TcpListener)>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Listens at `places` and nowhere else, or fails and listens as before. Connections that
    /// have been accepted are not touched.
    pub(crate) fn set(&self, places: &[Place]) -> Result<(), Error> {
        let mut open = self.open();
        let is_held = |place: &&Place| open.iter().any(|(held, _)| held == *place);
        let missing: Vec<_> = places.iter().filter(|place| !is_held(place)).collect();
        // One address cannot be bound while the same port is open on all, nor the other way round.
        let in_the_way = open.extract_if(.., |(held, _)| {
            !places.contains(held) && missing.iter().any(|place| place.overlaps(held))
        });
        let closed: Vec<Place> = in_the_way.map(|(place, _)| place).collect();

        let bound: Result<Vec<_>, _> = missing.into_iter().map(listen).collect();
        let result = bound.map(|bound| {
            open.retain(|(held, _)| places.contains(held));
            open.extend(bound);
        });
        for place in closed.iter().filter(|_| result.is_err()) {
            match listen(place) {
                Ok(again) => open.push(again),
                Err(error) => tracing::error!(%error, "a port was lost; reload once it is free"),
            }
        }
        self.changed.notify_one();
        result
    }

    /// The next connection at any port.
    pub(super) async fn accept(&self) -> (TcpStream, SocketAddr) {
        loop {
            tokio::select! {
                next = accept_with(|| poll_fn(|cx| self.poll_accept(cx))) => return next,
                () = self.changed.notified() => {}
            }
        }
    }

    fn poll_accept(&self, cx: &mut Context) -> Poll<io::Result<(TcpStream, SocketAddr)>> {
        let mut open = self.open();
        // The ports take turns, so that a busy one does not starve another.
        let turn = open.len().min(1);
        open.rotate_left(turn);
        let mut polled = open.iter().map(|(_, listener)| listener.poll_accept(cx));
        polled.find(Poll::is_ready).unwrap_or(Poll::Pending)
    }
}

fn listen(place: &Place) -> Result<(Place, TcpListener), Error> {
    let listener = place.bind()?;
    let listener = (listener.set_nonblocking(true)).and_then(|()| TcpListener::from_std(listener));
    Ok((place.clone(), listener.map_err(|e| place.failed(&e))?))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_free(address: &str) -> bool {
        std::net::TcpListener::bind(address).is_ok()
    }

    #[tokio::test]
    async fn a_change_that_fails_leaves_the_ports_as_they_were() {
        // While this is held, the system gives nobody else the port on all addresses.
        let held = std::net::TcpListener::bind("127.0.0.9:0").unwrap();
        let port = held.local_addr().unwrap().port();
        let [one, two, all] =
            ["127.0.0.7", "127.0.0.8", "0.0.0.0"].map(|ip| format!("{ip}:{port}"));
        let (ports, place) = (Ports::default(), |text: &str| Place::exactly(text));
        ports.set(&[place(&one)]).unwrap();

        let taken = place(&held.local_addr().unwrap().to_string());
        for refused in [vec![place(&two), taken], vec![place(&all)]] {
            ports.set(&refused).unwrap_err();
            assert!(is_free(&two));
            let caller = TcpStream::connect(&one).await.unwrap();
            assert_eq!(ports.accept().await.1, caller.local_addr().unwrap());
        }
        ports.set(&[place(&two)]).unwrap();
        assert!(is_free(&one) && !is_free(&two));
    }
}
