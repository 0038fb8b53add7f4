//! The start of an epoch: rosters are compared, each end draws a key, and their XOR is confirmed.
//!
//! Key IDs cannot be authenticated yet. Whoever swaps one still cannot cancel the key that this
//! end has just drawn, and nothing but one confirmation is tagged until the peer's has passed.

use super::{
    Closure, Connection, Env, KeyUsage,
    auth::Authenticator,
    supply::tickets_fit,
    wire::{Hello, Record},
};
use crate::{
    Bits, Context, Now, Output, RosterVersion, Timestamp, codec,
    key::{Demand, Key, KeyTicket},
    protocol::pool::Pool,
    store::StoreError,
};

pub(super) struct Handshake {
    connection: Connection,
    /// The roster as both ends must have it.
    roster: Vec<u8>,
    /// The clocks at our greeting and at the peer's, with the calendar that it gave there.
    greeted_at: [Now; 2],
    mine: Hello,
    theirs: Option<Hello>,
    /// Whether the limit on new epochs has let this one spend key.
    pub(super) cleared: bool,
    drawing: bool,
    drawn: Option<(Vec<KeyTicket>, Pool)>,
    their_tickets: Option<Vec<KeyTicket>>,
    fetching: bool,
    fetched: Option<Pool>,
    their_confirmation: Option<Bits>,
    /// Our secrets, and the confirmation that we expect.
    keyed: Option<(Authenticator, Bits)>,
}

impl Handshake {
    pub(super) fn start(env: &mut Env, connection: Connection, mine: Hello) -> Self {
        let roster = env.cx.roster.greeting();
        let greeting = [roster.clone(), calendar(env.cx, env.cx.now)].concat();
        env.transmit(connection, &Record::Greeting(mine, greeting), Vec::new());
        Self {
            roster,
            greeted_at: [env.cx.now; 2],
            connection,
            mine,
            theirs: None,
            cleared: false,
            drawing: false,
            drawn: None,
            their_tickets: None,
            fetching: false,
            fetched: None,
            their_confirmation: None,
            keyed: None,
        }
    }

    /// Our calendar and the peer's as the greetings gave them, each less our steady clock.
    pub(super) fn offsets(&self) -> [i64; 2] {
        self.greeted_at.map(Now::offset)
    }

    /// Whether the peer has shown the same roster. No key is touched before that.
    pub(super) fn is_greeted(&self) -> bool {
        self.theirs.is_some()
    }

    pub(super) fn on_record(&mut self, env: &Env, record: Record) -> Result<(), Closure> {
        match record {
            Record::Greeting(hello, greeting) if self.theirs.is_none() => {
                let (roster, wall) = split_calendar(&greeting);
                if roster != self.roster {
                    let refused =
                        |cause| vec![format!("the peer's roster is refused here: {cause}")];
                    let differences = env.cx.roster.differences_from(roster);
                    return Err(Closure::RosterDiffers(differences.unwrap_or_else(refused)));
                }
                if hello.from != self.connection.peer() {
                    return Err(Closure::Malformed);
                }
                (self.theirs, self.greeted_at[1]) = (Some(hello), Now { wall, ..env.cx.now });
            }
            Record::Tickets(tickets) if self.theirs.is_some() && self.their_tickets.is_none() => {
                if !tickets_fit(&tickets, Authenticator::key_bytes(env.cx.parameters())) {
                    return Err(Closure::Malformed);
                }
                self.their_tickets = Some(tickets);
            }
            Record::Confirm(tag)
                if self.their_tickets.is_some() && self.their_confirmation.is_none() =>
            {
                self.their_confirmation = Some(tag);
            }
            _ => return Err(Closure::Malformed),
        }
        Ok(())
    }

    /// Asks for the keys that are still missing.
    pub(super) fn request_keys(
        &mut self,
        env: &mut Env,
        may_draw: bool,
    ) -> Result<Result<(), Closure>, StoreError> {
        let connection = self.connection;
        if may_draw && !self.drawing && self.drawn.is_none() {
            let bytes = Authenticator::key_bytes(env.cx.parameters());
            env.out.push(Output::Draw {
                connection,
                demand: Demand {
                    least_bytes: bytes,
                    most_bytes: bytes,
                },
            });
            self.drawing = true;
        }
        if let Some(tickets) = self.their_tickets.as_ref().filter(|_| !self.fetching) {
            if !env.are_new(tickets)? {
                return Ok(Err(Closure::RepeatedKeyId));
            }
            env.out.push(Output::Fetch {
                connection,
                tickets: tickets.clone(),
            });
            self.fetching = true;
        }
        Ok(Ok(()))
    }

    /// Takes our fresh keys, and says whether they are enough.
    pub(super) fn on_drawn(&mut self, env: &mut Env, keys: Vec<Key>) -> bool {
        let tickets: Vec<KeyTicket> = keys.iter().map(Key::ticket).collect();
        let enough = std::mem::take(&mut self.drawing)
            && tickets_fit(&tickets, Authenticator::key_bytes(env.cx.parameters()));
        if enough {
            env.transmit(
                self.connection,
                &Record::Tickets(tickets.clone()),
                Vec::new(),
            );
            self.drawn = Some((tickets, pool_of(keys)));
        }
        enough
    }

    pub(super) fn on_fetched(&mut self, keys: Vec<Key>) -> Result<(), Closure> {
        let expected = self
            .their_tickets
            .as_ref()
            .filter(|_| self.fetching && self.fetched.is_none());
        if !expected.is_some_and(|tickets| keys.iter().map(Key::ticket).eq(tickets.iter().cloned()))
        {
            return Err(Closure::wrong_keys());
        }
        self.fetched = Some(pool_of(keys));
        Ok(())
    }

    /// Confirms once both keys are here, and ends once the peer has confirmed too.
    pub(super) fn finish(
        &mut self,
        env: &mut Env,
        usage: &mut KeyUsage,
    ) -> Result<Option<(Authenticator, Hello)>, Closure> {
        if self.keyed.is_none() {
            self.keyed = self.confirm(env, usage);
        }
        let Some(tag) = &self.their_confirmation else {
            return Ok(None);
        };
        match self.keyed.take() {
            Some((authenticator, expected)) if expected == *tag => {
                Ok(self.theirs.map(|hello| (authenticator, hello)))
            }
            Some(_) => Err(Closure::BadConfirmation),
            None => Ok(None),
        }
    }

    fn confirm(&mut self, env: &mut Env, usage: &mut KeyUsage) -> Option<(Authenticator, Bits)> {
        let (theirs, their_tickets) = (self.theirs?, self.their_tickets.as_ref()?);
        let ((my_tickets, drawn), fetched) = (self.drawn.as_mut()?, self.fetched.as_mut()?);
        let bits = 8 * Authenticator::key_bytes(env.cx.parameters());
        let key = drawn.take(bits)?.xor(fetched.take(bits)?);
        let mut authenticator = Authenticator::new(
            env.cx.parameters(),
            env.cx.roster.network(),
            self.mine,
            theirs,
            key,
        );

        let [my_clock, their_clock] = self.greeted_at.map(|now| calendar(env.cx, now));
        let (mine, theirs) = (
            (&my_tickets[..], &my_clock[..]),
            (&their_tickets[..], &their_clock[..]),
        );
        let transcript = |first: (&[KeyTicket], &[u8]), second: (&[KeyTicket], &[u8])| {
            [
                &codec::encode(&(&self.roster, first.0, second.0)),
                first.1,
                second.1,
            ]
            .concat()
        };
        let tag = authenticator.confirmation(true, &transcript(mine, theirs))?;
        let expected = authenticator.confirmation(false, &transcript(theirs, mine))?;
        usage.setup_bits += 2 * u64::from(bits)
            - authenticator.outgoing.pads.bits()
            - authenticator.incoming.pads.bits();

        let connection = self.connection;
        env.out.push(Output::Keyed {
            connection,
            hasher: authenticator.digest_hasher(),
        });
        env.transmit(connection, &Record::Confirm(tag), Vec::new());
        Some((authenticator, expected))
    }
}

/// From version 2 on, a greeting ends with the sender's calendar, which so costs no key.
fn calendar(cx: &Context, now: Now) -> Vec<u8> {
    let bytes = now.wall.0.to_le_bytes();
    bytes
        .into_iter()
        .filter(|_| cx.speaks_version_2())
        .collect()
}

fn split_calendar(greeting: &[u8]) -> (&[u8], Timestamp) {
    match greeting
        .split_last_chunk()
        .filter(|_| greeting[0] != RosterVersion::V1 as u8)
    {
        Some((roster, wall)) => (roster, Timestamp(u64::from_le_bytes(*wall))),
        None => (greeting, Timestamp(0)),
    }
}

fn pool_of(keys: Vec<Key>) -> Pool {
    let mut pool = Pool::default();
    pool.add_keys(keys);
    pool
}
