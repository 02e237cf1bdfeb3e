import { isIPv6 } from "node:net";
import { UsageError } from "../../../util/errors.js";
import type { Given } from "./sources.js";

export interface Host {
  host: string;
  port: number;
}

export interface DatabaseUrl {
  hosts: Host[];
  database?: string;
  /** By name in lower case. `user` and `password` are here too, wherever the URL has them. */
  options: Map<string, string>;
}

export const DEFAULT_PORT = 5432;
const FORM = "jdbc:postgresql://host:5432/database";

/** Reads a URL as PostgreSQL's JDBC driver does, and also `postgresql://user:password@host/database`. */
export function parseDatabaseUrl({ value, source }: Given): DatabaseUrl {
  const fail = (problem: string): never => {
    throw new UsageError(`${source} ${problem}. It should look like ${FORM}.`);
  };
  const decode = (text: string): string => {
    try {
      return decodeURIComponent(text);
    } catch {
      return fail("holds a % that starts no escape (write %25 for a percent sign)");
    }
  };
  const url = value.trim();
  if (/^["'“‘]/.test(url)) fail("is in quotes, which count as part of it");
  const match = /^(jdbc:)?postgres(?:ql)?:(?:\/\/([^/?]*))?\/?([^?]*)(?:\?(.*))?$/is.exec(url);
  const [, jdbc, authority = "", path = "", query = ""] = match ?? fail("is not a PostgreSQL URL");
  // Whatever is taken for a host or a database gets printed, so a misplaced password must not pass for one.
  if (/[/;&=]|\s#/.test(path) || /:.*@/.test(path)) {
    fail("has more than a database's name after the host (options go after a ?, and a password must be escaped)");
  }
  if ((!jdbc || authority.includes("@")) && (path + query).includes("@")) {
    fail("has an @ after the host (write %40 for it, and escape any / or ? in the password)");
  }
  const decodeOption = (text: string): string => decode(jdbc ? text.replaceAll("+", " ") : text);

  const options = new Map<string, string>();
  const at = authority.lastIndexOf("@");
  if (at >= 0) {
    const [user = "", ...password] = authority.slice(0, at).split(":");
    if (user) options.set("user", decode(user));
    if (password.length > 0) options.set("password", decode(password.join(":")));
  }
  // `&amp;` comes with a URL that was copied out of XML, and would hide the option after it.
  for (const option of query.split(/&(?:amp;)?/).filter(Boolean)) {
    const [name = "", ...rest] = option.split("=");
    if (/[\s?;]/.test(name.trim()) || /[?;]\s*ssl\w*=/i.test(option)) fail("must join its options with &");
    options.set(name.trim().toLowerCase(), decodeOption(rest.join("=")));
  }
  const hosts = authority
    .slice(at + 1)
    .split(",")
    .map((text) => parseHost(text.trim()) ?? fail("has a host or a port that cannot be read"));
  return { hosts, database: decodeOption(path) || undefined, options };
}

function parseHost(text: string): Host | undefined {
  const match = /^(?:\[([^\]]+)\]|([\p{L}\p{N}._-]*))(?::(\d+))?$/u.exec(text);
  if (!match) return undefined;
  const [, ipv6, name, digits] = match;
  const port = digits === undefined ? DEFAULT_PORT : parsePort(digits);
  if (!port || (ipv6 && !isIPv6(ipv6))) return undefined;
  return { host: ipv6 ?? (name || "localhost"), port };
}

export function parsePort(text: string): number | undefined {
  const port = /^\d+$/.test(text.trim()) ? Number(text) : 0;
  return port >= 1 && port <= 65_535 ? port : undefined;
}
