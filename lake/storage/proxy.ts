/** Which proxy a connection takes. The variables are read as curl and LakeSoul's own S3 client read them. */
import { BlockList, isIP } from "node:net";
import { PermanentError } from "../../util/errors.js";

export interface Proxy {
  /** Without the login, so that it can be shown. */
  url: URL;
  /** The variable that names it. */
  source: string;
  /** Never log it. */
  login?: { username: string; password: string };
}

/** By kind of connection, strongest first. Those for Temporal are gRPC's own. */
const VARIABLES = {
  "http:": { proxies: ["http_proxy", "all_proxy"], exceptions: ["no_proxy"] },
  "https:": { proxies: ["https_proxy", "all_proxy"], exceptions: ["no_proxy"] },
  "grpc:": { proxies: ["grpc_proxy", "https_proxy", "http_proxy"], exceptions: ["no_grpc_proxy", "no_proxy"] },
};
/** To a proxy these mean its own machine. */
const THIS_MACHINE = "localhost,127.0.0.0/8,::1,0.0.0.0";

/** Those that are set, each in lower case before upper. */
function given(env: NodeJS.ProcessEnv, names: string[]): { name: string; value: string }[] {
  return names
    .flatMap((name) => [name, name.toUpperCase()])
    .map((name) => ({ name, value: env[name]?.trim() ?? "" }))
    .filter(({ value }) => value);
}

export function hasProxyVariables(env: NodeJS.ProcessEnv): boolean {
  return Object.values(VARIABLES).some(({ proxies }) => given(env, proxies).length > 0);
}

/** Undefined for a direct connection. `target` is on `http:`, `https:` or `grpc:`. */
export function proxyFor(target: URL, env: NodeJS.ProcessEnv = process.env): Proxy | undefined {
  const { proxies, exceptions } = VARIABLES[target.protocol as keyof typeof VARIABLES];
  if (isListed(target, `${THIS_MACHINE},${given(env, exceptions)[0]?.value ?? ""}`)) return undefined;
  // ALL_PROXY is where a SOCKS proxy for other programs is usually named.
  const chosen = given(env, proxies).find(({ name, value }) => !/^all_proxy=socks/i.test(`${name}=${value}`));
  return chosen && parseProxy(chosen.name, chosen.value);
}

/** Completes "… is reached …". */
export function describeRoute(proxy: Proxy | undefined): string {
  return proxy ? `through the proxy ${proxy.url.origin} (${proxy.source})` : "directly";
}

export function portOf({ port, protocol }: URL): number {
  return Number(port || (protocol === "https:" ? 443 : 80));
}

/** For a failure's message. Empty for a direct connection. */
export function proxyHint(target: URL): string {
  const proxy = proxyFor(target);
  if (!proxy) return "";
  return ` It is reached ${describeRoute(proxy)}; to go directly, add ${target.hostname} to NO_PROXY.`;
}

/** For the answer 407. */
export const PROXY_WANTS_LOGIN =
  "the proxy wants a login, or another one. Give it in the proxy's variable, as http://user:password@host:port.";

function parseProxy(source: string, value: string): Proxy {
  const text = value.includes("://") ? value : `http://${value}`;
  const url = URL.canParse(text) ? new URL(text) : undefined;
  // A "/", "#" or "?" in a password ends the address early, and makes the user's name pass for the host.
  if (
    !url ||
    !/^https?:$/.test(url.protocol) ||
    /["']/.test(url.host) ||
    url.pathname + url.search + url.hash !== "/"
  ) {
    throw new PermanentError(
      `${source} is not the address of an HTTP proxy. It should look like http://host:3128, or ` +
        "http://user:password@host:3128 with any / # or ? in the password written as %2F %23 or %3F.",
    );
  }
  const login = url.username ? { username: unescaped(url.username), password: unescaped(url.password) } : undefined;
  return { url: new URL(url.origin), source, login };
}

/** A "%" that starts no escape stands for itself. */
function unescaped(text: string): string {
  return text.replaceAll(/(?:%[0-9a-f]{2})+/gi, (escapes) =>
    Buffer.from(escapes.replaceAll("%", ""), "hex").toString(),
  );
}

/** An entry is `*`, a domain with its subdomains, an address or a range such as 10.0.0.0/8. It may name a port. */
function isListed(target: URL, list: string): boolean {
  const host = target.hostname.toLowerCase().replaceAll(/^\[|\]$|\.$/g, "");
  return list.split(/[\s,;"']+/).some((entry) => {
    const [, bracketed, plain, port] = /^(?:\[(.*)\]|([^:]*))(?::(\d+))?$/.exec(entry) ?? [];
    const name = (bracketed ?? plain ?? entry).toLowerCase();
    if (port && Number(port) !== portOf(target)) return false;
    if (name === "*") return true;
    if (isIP(host)) return isInRange(host, name);
    const domain = name.replaceAll(/^\*?\.|\.$/g, "");
    return domain !== "" && `.${host}`.endsWith(`.${domain}`);
  });
}

function isInRange(address: string, range: string): boolean {
  const [network = "", bits] = range.split("/");
  const family = (text: string): "ipv4" | "ipv6" => (isIP(text) === 4 ? "ipv4" : "ipv6");
  const length = isIP(network) === 4 ? 32 : 128;
  if (!isIP(network) || (bits !== undefined && !(/^\d+$/.test(bits) && Number(bits) <= length))) return false;
  const list = new BlockList();
  list.addSubnet(network, Number(bits ?? length), family(network));
  return list.check(address, family(address));
}
