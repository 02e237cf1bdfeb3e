import { isIPv6 } from "node:net";
import pg from "pg";
import { messageOf, PermanentError, UsageError } from "../../util/errors.js";
import { codeOf, explainConnectionError } from "./connection/errors.js";
import { type DatabaseUrl, DEFAULT_PORT, type Host, parseDatabaseUrl, parsePort } from "./connection/jdbc-url.js";
import { fromEnv, type Given, readLakeSoulHome } from "./connection/sources.js";
import { transportsFor } from "./connection/tls.js";

export { explainConnectionError } from "./connection/errors.js";
export { isStorageKey, storageSettings } from "./connection/storage.js";

/** From the flags of LakeSoul's Flink job. They win over every other source. */
export interface DatabaseOverrides {
  url?: string;
  username?: string;
  password?: string;
  host?: string;
  port?: number | string;
  database?: string;
}

export interface DatabaseSettings {
  /** Holds the password: never log it. */
  config: pg.PoolConfig;
  /** `host:port/database as user`. */
  description: string;
}

/** The JDBC driver's default. */
const CONNECT_TIMEOUT_SECONDS = 10;
/** The first digits of the codes with which a server turns down a login or has no such database. */
const LOGIN_REFUSED = /^(28|3D)/;

/**
 * How to reach LakeSoul's database. Where the URL leaves a choice, of TLS or of host, this connects to settle it, and
 * throws a `PermanentError` if it cannot.
 */
export async function databaseSettings(
  env: NodeJS.ProcessEnv,
  overrides: DatabaseOverrides = {},
): Promise<DatabaseSettings> {
  const choices = databaseChoices(env, overrides);
  const [first] = choices.flat();
  if (first && choices.flat().length === 1) return first;
  const failures: string[] = [];
  for (const ways of choices) {
    try {
      return await firstThatWorks(ways, choices.length > 1);
    } catch (error) {
      failures.push(messageOf(error));
    }
  }
  throw new PermanentError(failures.join("\n"));
}

/** For each host, the ways to connect to it, best first. Connects to nothing. */
export function databaseChoices(env: NodeJS.ProcessEnv, overrides: DatabaseOverrides = {}): DatabaseSettings[][] {
  const home = readLakeSoulHome(env);
  const given = (name: string): Given | undefined =>
    home?.values.get(`lakesoul.pg.${name}`) ?? fromEnv(env, `LAKESOUL_PG_${name.toUpperCase()}`);
  const missing = (name: string): never => {
    throw new UsageError(
      home
        ? `${home.file}, which LAKESOUL_HOME names, has no lakesoul.pg.${name}. Add it.`
        : `LAKESOUL_PG_${name.toUpperCase()} is not set. Set LAKESOUL_PG_URL (jdbc:postgresql://host:5432/database), ` +
            "LAKESOUL_PG_USERNAME and LAKESOUL_PG_PASSWORD, or name your lakesoul.properties in LAKESOUL_HOME.",
    );
  };

  const urlText = overrides.url ? { value: overrides.url, source: "--url" } : given("url");
  if (!urlText && !overrides.host) missing("url");
  const url: DatabaseUrl = urlText ? parseDatabaseUrl(urlText) : { hosts: [], options: new Map() };
  const { options } = url;
  // As in the JDBC driver, what the URL says wins over what is given beside it.
  const user = overrides.username ?? options.get("user") ?? given("username")?.value.trim() ?? missing("username");
  const database = overrides.database ?? url.database ?? user;
  const common: pg.PoolConfig = {
    user,
    password: overrides.password ?? options.get("password") ?? given("password")?.value,
    database,
    application_name: "dredge",
    keepAlive: true,
    // Left at 0, the system waits two hours before it notices a connection that a firewall has dropped.
    keepAliveInitialDelayMillis: 30_000,
    connectionTimeoutMillis: 1000 * connectTimeoutSeconds(options),
    ...startupOptions(options),
  };
  return hostsOf(url, overrides).map(({ host, port }) => {
    const description = `${isIPv6(host) ? `[${host}]` : host}:${port}/${database} as ${user}`;
    return transportsFor(options, host, env).map((ssl) => ({ config: { ...common, host, port, ssl }, description }));
  });
}

function hostsOf({ hosts }: DatabaseUrl, overrides: DatabaseOverrides): Host[] {
  const port = overrides.port === undefined ? undefined : parsePort(String(overrides.port));
  if (overrides.port !== undefined && !port) throw new UsageError("--source_db.port must be from 1 to 65535.");
  if (!overrides.host) return hosts.map((host) => ({ ...host, port: port ?? host.port }));
  return [{ host: overrides.host.trim().replace(/^\[(.*)\]$/, "$1"), port: port ?? hosts[0]?.port ?? DEFAULT_PORT }];
}

function connectTimeoutSeconds(options: Map<string, string>): number {
  const seconds = Number(options.get("connecttimeout") ?? options.get("connect_timeout") ?? 0);
  if (!(seconds >= 0 && seconds <= 86_400)) {
    throw new UsageError("The database URL's connectTimeout must be a number of seconds, at most a day.");
  }
  // To the JDBC driver 0 means for ever, but Dredge never hangs.
  return seconds || CONNECT_TIMEOUT_SECONDS;
}

function startupOptions(options: Map<string, string>): { options?: string } {
  const schema = options.get("currentschema");
  const all = [options.get("options"), schema && `-c search_path=${schema.replaceAll(/[\\\s]/g, "\\$&")}`];
  return all.some(Boolean) ? { options: all.filter(Boolean).join(" ") } : {};
}

async function firstThatWorks(ways: DatabaseSettings[], mustBePrimary: boolean): Promise<DatabaseSettings> {
  let failure: unknown;
  for (const way of ways) {
    const client = new pg.Client(way.config).on("error", () => {});
    try {
      await client.connect();
      if (mustBePrimary && (await isStandby(client))) throw new Error("it is a standby, and Dredge must write.");
      return way;
    } catch (error) {
      const code = codeOf(error);
      const tlsFailed = /SSL|TLS/.test(code || messageOf(error));
      // That a way which was only preferred is not on offer says less than any other failure.
      if (!failure || LOGIN_REFUSED.test(code) || (!tlsFailed && !LOGIN_REFUSED.test(codeOf(failure)))) failure = error;
      if (!tlsFailed && code !== "28000") break;
    } finally {
      client.end().catch(() => {});
    }
  }
  const description = ways[0]?.description ?? "";
  throw (
    explainConnectionError(failure, description) ??
    new PermanentError(`Cannot connect to PostgreSQL at ${description}: ${messageOf(failure)}`)
  );
}

export async function isStandby(client: pg.Client | pg.Pool): Promise<boolean> {
  const { rows } = await client.query<{ standby: boolean }>("SELECT pg_is_in_recovery() AS standby");
  return rows[0]?.standby ?? false;
}
