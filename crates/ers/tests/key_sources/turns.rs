//! Key managers that hang each other when both are called at once.

use ers_keys::kms::Quirk;

use crate::{common::Net, configure, configure_kms, diagnosis::diagnosed};

fn take_turns(net: &Net, member: &str) {
    configure(net, member, |file| {
        file.keys.defaults.take_turns = Some(true);
        // With next to no reserve, every few signatures draw again.
        file.limits.reserve_bits = Some(1024);
    });
}

#[test]
fn sites_that_take_turns_sign_at_once_and_across_restarts() {
    let mut net = Net::init(3, &[]);
    configure_kms(&net, |kms| kms.quirks = vec![Quirk::BlockingPartner]);
    net.members
        .iter()
        .for_each(|member| take_turns(&net, member));
    net.start_all();
    std::thread::scope(|scope| {
        for (signer, presenter) in [("p0", "p1"), ("p1", "p2"), ("p2", "p3"), ("p3", "p0")] {
            let net = &net;
            scope.spawn(move || {
                for round in 0..4 {
                    net.sign_everywhere(signer, presenter, &format!("{signer}-{round}"));
                }
            });
        }
    });
    for member in &net.members {
        for link in net.status(member)["links"].as_array().unwrap() {
            assert!(link["warnings"].as_array().unwrap().is_empty(), "{link}");
            assert_eq!(link["epochs"], 1, "{link}");
        }
    }
    // A node that dies in a call cannot wait for its end, so the key manager starts afresh too.
    net.kill("p1");
    net.kill("kms");
    net.start_all();
    net.sign_everywhere("p1", "p0", "afterwards");
}

#[test]
fn a_time_out_names_the_setting() {
    let mut net = Net::init(2, &[]);
    configure_kms(&net, |kms| {
        (kms.quirks, kms.delay_ms) = (vec![Quirk::BlockingPartner], Some(3_600_000));
    });
    configure(&net, "p0", |file| file.keys.defaults.timeout_ms = Some(200));
    diagnosed(&mut net, "key_slow", "`take_turns = true` at both ends");
}

#[test]
fn a_peer_without_the_setting_works_and_is_warned_of() {
    let mut net = Net::init(2, &[]);
    take_turns(&net, "p1");
    net.start_all();
    net.sign_everywhere("p1", "p0", "one");
    net.sign_everywhere("p2", "p1", "two");
    let doctor = net.run("p1", "doctor").exits(0).stdout;
    for text in [doctor, net.log("p1")] {
        assert_eq!(text.matches("does not take turns").count(), 2, "{text}");
    }
}
