//! A member that lies or floods, and a stranger.

use std::{
    collections::HashSet,
    fs,
    io::{Read, Write},
    net::{Ipv4Addr, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use ers_core::{
    Bits, Document, Engine, Envelope, Header, Payload, RunId, SlotName, Timestamp,
    testnet::{Message, Role, SlotId},
};
use ers_keys::tls::{Identity, Pin, PinnedServer, self_signed};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::{
    common::{Net, PATIENCE, eventually},
    puppet::{Puppet, Turn},
    setting,
};

const HONEST: [&str; 4] = ["p0", "p1", "p2", "p3"];

/// A slot of p0's that p0 never dealt.
fn invented(engine: &Engine, presenter: &str, counter: u64) -> SlotId {
    let (signer, presenter) = ("p0".parse().unwrap(), presenter.parse().unwrap());
    let name = SlotName {
        signer,
        presenter,
        run: RunId(1),
        counter,
    };
    SlotId::of(&name, engine.roster()).unwrap()
}

/// `bits` with the first one changed.
fn other(bits: &Bits) -> Bits {
    bits.xor(&Bits::from_word(1, 1).concat(&Bits::zeros(bits.len() - 1)))
}

/// Has p0 sign something, which every honest member must find valid.
fn sign(net: &Net, number: u64) {
    let file = format!("order{number}");
    net.write(&file, &file);
    net.run("p0", &format!("sign {file} --to p1 --send --timeout 120"))
        .exits(0);
    for member in HONEST {
        net.run(member, &format!("verify {file} --signer p0 --timeout 120"))
            .exits(0);
    }
}

#[test]
fn a_liar_changes_no_verdict_and_is_named() {
    let mut net = Net::init(4, &["--policy", "threshold"]);
    let (lies, mut told) = (Arc::new(AtomicU64::new(0)), HashSet::new());
    let count = lies.clone();
    let _liar = Puppet::join(&mut net, move |Turn { engine, peer, .. }| {
        for mut parcel in engine.take_outbox(peer) {
            match &mut parcel.message {
                Message::Share(_, bits)
                | Message::Echo(_, bits)
                | Message::EchoOpening(_, bits)
                | Message::ReadyOpening(_, bits) => {
                    *bits = other(bits);
                    count.fetch_add(1, Ordering::Relaxed);
                }
                Message::Verdict(_, verdict) => *verdict = ers_core::Verdict::Invalid,
                _ => {}
            }
            engine.put_back(peer, parcel);
        }
        // A vote on a slot that is decided is ignored, so this one is for a slot that never will be.
        if engine.link_status(peer).state == ers_core::LinkState::Up && told.insert(peer) {
            let slot = invented(engine, "p1", 0);
            let opening = Bits::zeros(engine.roster().parameters().opening_bits());
            engine.inject(peer, Message::EchoOpening(slot, other(&opening)).into());
            engine.inject(peer, Message::EchoOpening(slot, opening).into());
        }
    });
    (0..3).for_each(|number| sign(&net, number));
    eventually("it has lied", || {
        (lies.load(Ordering::Relaxed) > 0).then_some(())
    });

    for member in HONEST {
        let faults = eventually("the liar is named", || {
            let faults = net.status(member)["faults"].as_array().cloned()?;
            faults
                .iter()
                .any(|fault| fault["proven"] == true)
                .then_some(faults)
        });
        assert!(
            faults.iter().all(|fault| fault["member"] == "p4"),
            "{faults:?}"
        );
        // The signer takes no votes at all.
        let fault = if member == "p0" {
            "sent a message that is not its to send"
        } else {
            "voted twice"
        };
        let (shown, log) = (net.run(member, "status").stdout, net.log(member));
        assert!(
            shown.contains(&format!("misbehaved: p4 {fault}")),
            "{shown}"
        );
        assert!(log.contains(&format!("member=p4 fault={fault}")), "{log}");
    }
}

/// `ERS_FLOOD_MB` is how much p2 must have got before the flood ends.
#[test]
fn a_flood_of_votes_and_bodies_stalls_nobody() {
    const BODY_BYTES: u64 = 200_000;
    let mut net = Net::init(4, &["--policy", "threshold"]);
    let (body, mut counter) = (Payload::new(vec![7; BODY_BYTES as usize]), 0);
    let (goal, started) = (setting("ERS_FLOOD_MB", 16) * 1_000_000, Instant::now());
    let _flooder = Puppet::join(
        &mut net,
        move |Turn {
                  engine,
                  peer,
                  drained,
                  ..
              }| {
            let waiting = engine.take_outbox(peer);
            let idle = drained && waiting.len() < 100 && peer.index() > 0;
            waiting
                .into_iter()
                .for_each(|parcel| engine.put_back(peer, parcel));
            if !idle {
                return;
            }
            let (roster, now) = (engine.roster().clone(), Timestamp(u64::from(u32::MAX)));
            let parameters = roster.parameters();
            for _ in 0..100 {
                counter += 1;
                let vote = Message::EchoOpening(
                    invented(engine, "p1", counter),
                    Bits::zeros(parameters.opening_bits()),
                );
                engine.inject(peer, vote.into());
            }
            let envelope = Envelope {
                header: Header {
                    network: roster.network().clone(),
                    slot: invented(engine, "p4", counter).name(&roster),
                    time: now,
                    expires: now,
                    comment: String::new(),
                    documents: vec![Document {
                        name: b"flood".to_vec(),
                        length: BODY_BYTES,
                    }],
                },
                signature: Bits::zeros(parameters.signature_bits()),
                delivery_tag: Bits::zeros(parameters.delivery_tag_bits()),
            };
            let parcel = engine.body_parcel(peer, Role::Send, envelope.into(), body.clone());
            engine.inject(peer, parcel.unwrap());
        },
    );

    let received = || {
        net.status("p2")["links"][3]["bytes_received"]
            .as_u64()
            .unwrap()
    };
    let (mut signatures, before) = (0, received());
    while signatures < 3 || received() < before + goal {
        assert!(started.elapsed() < 3 * PATIENCE, "the flood has dried up");
        sign(&net, signatures);
        signatures += 1;
    }
    for member in HONEST {
        assert_eq!(net.ledger(member).len() as u64, signatures);
        let status =
            fs::read_to_string(format!("/proc/{}/status", net.pid(member))).unwrap_or_default();
        println!(
            "{member}: {}",
            status
                .lines()
                .find(|line| line.starts_with("VmHWM"))
                .unwrap_or_default()
        );
    }
    println!(
        "{signatures} signatures in {:.0?} while p2 got {} bytes",
        started.elapsed(),
        received()
    );
}

#[test]
fn a_stranger_on_the_link_port_spends_no_key() {
    let mut net = Net::init(2, &[]);
    net.start("kms");
    net.start("p1");
    net.await_answer("p1");
    let address = (Ipv4Addr::LOCALHOST, net.base_port + 3);
    let connect = || {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    };
    let _silent: Vec<_> = (0..20).map(|_| connect()).collect();
    for noise in [
        &b"GET / HTTP/1.1\r\n\r\n"[..],
        &[0xff; 4096],
        &[0, 0, 0, 2, 0, 1, 4],
    ] {
        let mut stream = connect();
        stream.write_all(noise).unwrap();
        _ = stream.read_to_end(&mut Vec::new());
    }

    // Proper TLS, under a member's name but not with its certificate.
    let (certificate, key) = (net.path("stranger.crt"), net.path("stranger.key"));
    self_signed("p0")
        .unwrap()
        .write(&certificate, &key)
        .unwrap();
    let roster = ers_node::read_roster(&net.path("net/roster.toml")).unwrap();
    let server = PinnedServer::new(Pin(roster.members()[1].certificate.0));
    let config = Identity::load_pem(&certificate, &key)
        .unwrap()
        .client_config(Arc::new(server));
    let session =
        rustls::ClientConnection::new(Arc::new(config), "p1".try_into().unwrap()).unwrap();
    let refusal = rustls::StreamOwned::new(session, connect())
        .read(&mut [0])
        .unwrap_err();
    assert!(
        refusal.to_string().contains("alert")
            || refusal.kind() == std::io::ErrorKind::ConnectionReset,
        "{refusal}"
    );

    let status = net.status("p1");
    for link in status["links"].as_array().unwrap() {
        assert!(
            link["key_bits_drawn"] == 0 && link["bytes_sent"] == 0,
            "{status}"
        );
    }
    assert!(net.log("p1").contains("refused a caller"));
    net.start_all();
    net.write("order", "pay 100");
    net.run("p0", "sign order --to p1 --send").exits(0);
}

#[test]
fn strangers_that_hold_every_handshake_lose_the_oldest_and_keep_no_member_out() {
    const HANDSHAKES: usize = 512;
    const BEYOND: usize = 8;
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = maximum;
    setrlimit(Resource::Nofile, Rlimit { current, maximum }).unwrap();
    let mut net = Net::init(2, &[]);
    net.start("kms");
    net.start("p1");
    net.await_answer("p1");
    let connect = |_| {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, net.base_port + 3)).unwrap();
        // After 20 s the node would drop it in any case.
        stream
            .set_read_timeout(Some(Duration::from_secs(15)))
            .unwrap();
        stream
    };
    let mut silent: Vec<_> = (0..HANDSHAKES + BEYOND).map(connect).collect();
    for oldest in &mut silent[..BEYOND] {
        assert_eq!(oldest.read(&mut [0]).expect("it is dropped"), 0);
    }
    // The next is still served: it gets a TLS alert for its noise.
    let (next, mut answer) = (&mut silent[BEYOND], [0]);
    next.write_all(&[0xff; 5]).unwrap();
    next.read_exact(&mut answer).unwrap();
    assert_eq!(answer, [21]);

    silent.extend((0..BEYOND).map(connect));
    net.start_all();
    net.sign_everywhere("p0", "p1", "order");
}
