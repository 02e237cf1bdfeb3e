import { expect, test } from "vitest";
import { proxyFor } from "../../../lake/storage/proxy.js";

const route = (target: string, env: NodeJS.ProcessEnv) => proxyFor(new URL(target), env)?.url.origin ?? "direct";

test.each([
  ["http://s3.test", { HTTP_PROXY: "http://a:1" }, "http://a:1"],
  ["http://s3.test", { HTTP_PROXY: "http://a:1", http_proxy: "http://b:1" }, "http://b:1"],
  ["http://s3.test", { HTTP_PROXY: " a:1/\r", http_proxy: "" }, "http://a:1"],
  ["http://s3.test", { HTTPS_PROXY: "http://a:1" }, "direct"],
  ["https://s3.test", { HTTP_PROXY: "http://a:1" }, "direct"],
  ["https://s3.test", { https_proxy: "a:1" }, "http://a:1"],
  ["https://s3.test", { ALL_PROXY: "https://a" }, "https://a"],
  ["https://s3.test", { all_proxy: "socks5://a:1" }, "direct"],
  ["grpc://temporal.test:7233", { HTTPS_PROXY: "a:1", http_proxy: "b:1" }, "http://a:1"],
  ["grpc://temporal.test:7233", { grpc_proxy: "a:1", https_proxy: "b:1" }, "http://a:1"],
  ["grpc://temporal.test:7233", { https_proxy: "b:1", no_grpc_proxy: "temporal.test" }, "direct"],
])("%s with %j goes %s", (target, env, expected) => expect(route(target, env)).toBe(expected));

test.each(["localhost", "LOCALHOST.", "lake.localhost", "127.0.0.1", "127.8.0.1", "[::1]", "[::ffff:127.0.0.1]"])(
  "%s is loopback, and reached directly",
  (host) => expect(route(`http://${host}:9000`, { http_proxy: "a:1", no_proxy: "corp.test" })).toBe("direct"),
);

test.each([
  ["s3.corp.test", "corp.test", true],
  ["corp.test", ".corp.test", true],
  ["s3.corp.test", "a, *.CORP.test ,b", true],
  ["s3.corp.test", '"a;corp.test"', true],
  ["s3.notcorp.test", "corp.test", false],
  ["s3.corp.test", "a,*", true],
  ["s3.corp.test", ",.,", false],
  ["s3.corp.test:9000", "corp.test:9000", true],
  ["s3.corp.test", "corp.test:9000", false],
  ["192.0.2.7", "192.0.2.0/24", true],
  ["192.0.2.7", "192.0.2.8/29,2.7,192.0.2.0/99,192.0.2.0/", false],
  ["[2001:db8::7]", "2001:db8::/32", true],
  ["[2001:db8::7]", "[2001:db8::7]:80", true],
])("%s is in NO_PROXY=%s: %s", (host, list, isListed) =>
  expect(route(`http://${host}`, { http_proxy: "a:1", NO_PROXY: list })).toBe(isListed ? "direct" : "http://a:1"),
);

test.each([
  ["http://me%40corp:p%2Fw@a:1", { username: "me@corp", password: "p/w" }],
  ["me:100%@x@a:1", { username: "me", password: "100%@x" }],
  ["CORP%5Cme:%C3%A9@a:1", { username: "CORP\\me", password: "é" }],
])("%s has the login %j", (value, login) =>
  expect(proxyFor(new URL("http://s3.test"), { http_proxy: value })?.login).toEqual(login),
);

test.each(["socks5://me:hunter2@a:1", "http://me:12/hunter2@a:1", "http://me:hunter2#@a:1", '"http://me:hunter2@a:1"'])(
  "%s is refused by its variable's name, without its password",
  (value) => expect(() => route("http://s3.test", { HTTP_PROXY: value })).toThrow(/^(?!.*hunter2)HTTP_PROXY is not/),
);
