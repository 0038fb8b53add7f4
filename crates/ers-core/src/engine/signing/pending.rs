//! Step 2.1: one slot's requests, from when they get it until their entries in the ledger.

use std::sync::Arc;

use super::{
    dealer::UsedSlot,
    queue::{self, Kind, Request},
    requests::IDEMPOTENCY_KEYS,
};
use crate::{
    Context, Disk, Entropy, Fallible, Header, Links, Payload, SlotId,
    engine::{
        body::Body,
        jobs::{Jobs, Order, Purpose, Results},
    },
    ledger::Entry,
    parts::Joined,
    protocol::signer::{self, Unfinished},
    requesters,
    store::PayloadId,
};

/// A signature whose documents are being hashed.
pub(crate) struct Signing {
    pub(crate) slot: SlotId,
    kind: Kind,
    requests: Vec<Request>,
    payload: Payload,
    unfinished: Unfinished,
}

/// A signature that is in the ledger.
pub(crate) struct Signed {
    pub(crate) kind: Kind,
    pub(crate) answers: Vec<(Request, Entry)>,
    /// What is to be handed over, and where it is kept.
    pub(crate) to_send: Option<(Body, PayloadId)>,
}

impl Signing {
    /// Has the `requests` hashed for a slot. Several must all be calls that fit one header.
    pub(crate) fn start(
        cx: &Context,
        (links, jobs): (&Links, &mut Jobs),
        entropy: &mut dyn Entropy,
        slot: UsedSlot,
        (kind, requests): (Kind, Vec<Request>),
    ) -> Fallible {
        let Some((_, first)) = requests.first() else {
            return Ok(());
        };
        let mut header = Header {
            network: cx.roster.network().clone(),
            slot: slot.id.name(&cx.roster),
            time: cx.now.wall,
            expires: slot.expires,
            comment: first.comment.clone(),
            documents: first.documents.clone(),
        };
        let mut payload = first.payload.clone();
        if requests.len() > 1 {
            let calls = requests.iter().map(|(_, request)| request);
            header.share(calls.clone().map(|request| queue::call(cx, request)));
            payload = Payload::new(Joined::new(calls.map(|request| request.payload.clone())));
        }
        let documents = header.documents.clone();
        let (unfinished, hashers) = signer::begin(cx.parameters(), header, slot.keys, entropy)?;
        let order = Order::new(&payload, hashers)
            .digests(
                links,
                first.send.then_some(first.presenter).into_iter().collect(),
            )
            .fingerprints(&documents);
        let signing = Self {
            slot: slot.id,
            kind,
            requests,
            payload,
            unfinished,
        };
        jobs.start(Purpose::Sign(signing), order);
        Ok(())
    }

    /// Whether the bytes that were hashed are those that each request came with.
    pub(crate) fn is_intact(&self, hashed: &Results) -> bool {
        // A shared header begins with its index.
        let mut first = usize::from(self.requests.len() > 1);
        let agrees = |(_, request): &Request| {
            let own = first..first + request.documents.len();
            first = own.end;
            let own = hashed.fingerprints.get(own);
            own.is_some_and(|own| request.payload.agrees_with(own))
        };
        !hashed.damaged && self.requests.iter().all(agrees)
    }

    /// Gives the signature up. Nothing of its slot's key has left the node.
    pub(crate) fn abandon(self) -> Vec<Request> {
        self.requests
    }

    /// Makes the signature, and records it in one commit with its requesters and idempotency keys.
    pub(crate) fn finish(self, cx: &Context, disk: &mut Disk, hashed: Results) -> Fallible<Signed> {
        let envelope = Arc::new(signer::sign(
            cx.parameters(),
            self.unfinished,
            hashed.hashers,
        ));
        if envelope.header.is_shared() {
            disk.bind_to_version_2(cx)?;
        }
        let payload = disk.checked(&self.payload, &hashed.fingerprints[..].into());
        let send = self.requests.iter().any(|(_, request)| request.send);
        let kept = send.then(|| disk.keep(&self.payload)).transpose()?;
        let whole = disk.record(cx, (envelope.clone(), hashed.fingerprints), kept, None)?;
        let asked_by = self.requests.iter().map(|(_, request)| &request.requester);
        requesters::record(disk, &envelope.header.slot, asked_by)?;
        let answers = Vec::from_iter(self.requests.into_iter().zip(whole.signatures()));
        for ((_, request), entry) in &answers {
            if let Some(key) = &request.idempotency_key {
                IDEMPOTENCY_KEYS.put(disk, key, &entry.envelope.header.slot)?;
            }
        }
        Ok(Signed {
            kind: self.kind,
            answers,
            to_send: kept.map(|kept| (Body { envelope, payload }, kept)),
        })
    }
}
