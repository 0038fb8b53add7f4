// A throw-away network of real `ers` processes.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtemp, readFile, readdir, rm, stat, utimes, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout } from "node:timers/promises";
import { promisify } from "node:util";

import { startProxy } from "./proxy.mjs";

const MEMBERS = ["p0", "p1", "p2", "p3", "p4"];
/** The key manager's, each member's two, and then each member's at the proxy. */
const PORTS = 1 + 3 * MEMBERS.length;

const isFree = (port) =>
  new Promise((resolve) => {
    const server = createServer().on("error", () => resolve(false));
    server.listen(port, "127.0.0.1", () => server.close(() => resolve(true)));
  });

async function freePorts() {
  for (let base = 22_000; base < 23_000; base += PORTS) {
    const free = await Promise.all(Array.from({ length: PORTS }, (_, offset) => isFree(base + offset)));
    if (free.every(Boolean)) return base;
  }
  throw new Error("no free ports");
}

export class Network {
  #running = new Map();
  #proxy;

  static async up() {
    const network = new Network();
    network.dir = await mkdtemp(join(tmpdir(), "ers-console-"));
    const base = await freePorts();
    await network.run("p0", "init", "net", "--base-port", String(base));
    if (process.env.NGINX) {
      const sites = MEMBERS.map((member, index) => ({ member, api: base + 2 + 2 * index, port: base + PORTS - 1 - index }));
      network.#proxy = await startProxy(network.dir, sites);
    }
    for (const part of ["kms", ...MEMBERS]) network.start(part);
    for (const member of MEMBERS) await network.ready(member);
    return network;
  }

  #options(member) {
    return { cwd: this.dir, env: { ...process.env, ERS_CONFIG: `net/${member}/node.toml` } };
  }

  /** Runs a command with a member's configuration, and gives its JSON. */
  async run(member, ...words) {
    const { stdout } = await promisify(execFile)(process.env.ERS, ["--json", ...words], this.#options(member));
    return JSON.parse(stdout);
  }

  /** Starts a node or the key manager. It ends when this process does. */
  start(part) {
    const words = part === "kms" ? ["kms", "--config", "net/kms.toml"] : ["node"];
    const options = { ...this.#options(part), stdio: ["pipe", "ignore", "ignore"] };
    this.#running.set(part, spawn(process.env.ERS, [...words, "--supervised"], options));
  }

  async stop(part) {
    const child = this.#running.get(part);
    this.#running.delete(part);
    if (child.kill()) await once(child, "exit");
  }

  ready(member) {
    return this.run(member, "status", "--wait", "120");
  }

  async address(member, ...options) {
    const direct = (await this.run(member, "console", ...options)).console;
    return this.#proxy ? this.#proxy.address(member) + new URL(direct).hash : direct;
  }

  /** Starts a member again on an empty disk. The audit has it acknowledge what it has decided. */
  async wipe(member) {
    await this.run(member, "audit").catch(() => {});
    await this.stop(member);
    await rm(join(this.dir, "net", member, "data"), { recursive: true });
    this.start(member);
    for (const each of MEMBERS) await this.ready(each);
  }

  /** Moves one member to a roster without another, and waits until it answers again. */
  async expel(member, other) {
    await this.stop(member);
    await this.run(member, "roster", "create", "--from", "net/roster.toml", "--remove", other, "-o", "net/smaller.toml");
    const file = `net/${member}/node.toml`;
    const config = (await this.read(file)).replace("roster.toml", "smaller.toml");
    await this.write(file, config.replace(new RegExp(`^\\[keys\\.peers\\.${other}\\][^[]*`, "m"), ""));
    await this.run(member, "roster", "adopt");
    this.start(member);
    for (let tries = 0; tries < 1200; tries++) {
      if (await this.run(member, "log").catch(() => setTimeout(100))) return;
    }
    throw new Error(`${member} does not answer`);
  }

  async write(name, content, modified) {
    await writeFile(join(this.dir, name), content);
    if (modified) await utimes(join(this.dir, name), modified, modified);
  }

  /** Changes the first byte of a member's stored document of this length. */
  async damage(member, length) {
    const dir = join(this.dir, "net", member, "data/documents");
    for (const name of await readdir(dir)) {
      if ((await stat(join(dir, name))).size === length) return writeFile(join(dir, name), "!", { flag: "r+" });
    }
    throw new Error(`${member} has no such document`);
  }

  read(name) {
    return readFile(join(this.dir, name), "utf8");
  }

  async down() {
    await Promise.all([...this.#running.keys()].map((part) => this.stop(part)));
    await this.#proxy?.stop();
    await rm(this.dir, { recursive: true });
  }
}
