// nginx in front of each node, ending TLS. p3 has nginx's own defaults, and the others have the
// example in packaging/, p2 under a path.

import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { readFile, writeFile } from "node:fs/promises";
import { join } from "node:path";
import { promisify } from "node:util";

const pathOf = (member) => (member === "p2" ? "/ers/" : "/");

function server(example, dir, { member, api, port }) {
  const text = example
    .replace("listen 443", `listen 127.0.0.1:${port}`)
    .replace("127.0.0.1:7401", `127.0.0.1:${api}`)
    .replaceAll(/\/etc\/ssl\/\w+\/ers\.example\.net/g, join(dir, "proxy"))
    .replace("location / {", `location ${pathOf(member)} {`);
  return member === "p3" ? text.replaceAll(/^ *(client_|proxy_(?!pass)).*$/gm, "") : text;
}

/** Starts nginx for `sites`, each with its member, the port of its API and the port to serve it on. */
export async function startProxy(dir, sites) {
  const run = (program, words) => promisify(execFile)(program, words.split(" "), { cwd: dir });
  await run("openssl", "req -x509 -newkey rsa:2048 -nodes -subj /CN=localhost -keyout proxy.key -out proxy.pem");
  const example = await readFile(new URL("../../packaging/nginx.conf", import.meta.url), "utf8");
  const temporary = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"].map((kind) => `${kind}_temp_path ${join(dir, kind)};`);
  const http = ["access_log off;", ...temporary, ...sites.map((site) => server(example, dir, site))];
  const config = `daemon off; master_process off; pid nginx.pid; events {} http {\n${http.join("\n")}\n}`;
  await writeFile(join(dir, "nginx.conf"), config);
  const options = ["-p", dir, "-c", "nginx.conf", "-e", "nginx.log"];
  await promisify(execFile)(process.env.NGINX, [...options, "-t"]);
  const nginx = spawn(process.env.NGINX, options, { stdio: "ignore" });
  process.on("exit", () => nginx.kill());
  return {
    address: (wanted) => `https://localhost:${sites.find(({ member }) => member === wanted).port}${pathOf(wanted)}`,
    stop: async () => nginx.kill() && once(nginx, "exit"),
  };
}
