//! Moving from one version of the roster to the next.

use std::fs;

use crate::{
    common::{Net, VERSIONS},
    plain,
};

#[test]
fn the_move_to_version_2_takes_a_restart_and_voids_nothing() {
    let mut net = Net::up(2, &VERSIONS[0]);
    for command in ["status", "doctor"] {
        net.run("p0", command)
            .exits(0)
            .says("needs roster version 2")
            .says("--roster-version 2");
    }
    net.run("p0", "roster show").says("roster version 1");
    assert!(net.status("p0")["links"][0]["clock_offset_seconds"].is_null());
    net.write("deed", "deed");
    net.run("p0", "sign deed --to p1 --timeout 120").exits(0);

    let create = "roster create --from net/roster.toml";
    plain(&net, &format!("{create} -o same.toml")).says("roster version 1");
    plain(&net, &format!("{create} --roster-version 2 -o new.toml")).exits(0);
    let diff = plain(&net, "roster diff net/roster.toml new.toml").exits(1);
    diff.says("version is 1 here and 2 there")
        .says("keeps every slot");
    fs::rename(net.path("new.toml"), net.path("net/roster.toml")).unwrap();
    net.run("p0", "doctor")
        .exits(1)
        .says("started under roster version 1")
        .says("restart it");

    net.kill("p1");
    let adopted = net.run("p1", "roster adopt --json").exits(0).json();
    assert_eq!(adopted["voided"], 0);
    net.start("p1");
    net.await_problem("p0", "p1", "version is 1 here and 2 there");
    net.kill("p0");
    net.kill("p2");
    net.start_all();
    net.run("p1", "verify deed --signer p0 --timeout 120")
        .exits(0);
    net.await_link("p0", "p1", |link| link["clock_offset_seconds"].is_i64());
    net.run("p0", "status").says("roster version 2");
    net.run("p0", "doctor").exits(0).says("ok      clocks: ");
    plain(&net, "init other --roster-version 3").exits(2);
}
