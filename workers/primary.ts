/** The host of the connection string that takes writes. After a failover, new connections go to the one that now does. */
import pg from "pg";
import type { Logger } from "pino";
import { Outage, repeat } from "./repeat.js";
import {
  databaseChoices,
  type DatabaseOverrides,
  type DatabaseSettings,
  databaseSettings,
  isStandby,
} from "./settings/connection.js";

const CHECK_EVERY = 2000;

export class Primary {
  private constructor(
    private current: DatabaseSettings,
    /** The same whichever host is the primary, so that commands find the service's Temporal by it. */
    readonly name: string,
    private readonly findAgain?: () => Promise<DatabaseSettings>,
  ) {}

  static async find(env: NodeJS.ProcessEnv, overrides: DatabaseOverrides): Promise<Primary> {
    const find = (): Promise<DatabaseSettings> => databaseSettings(env, overrides);
    const hosts = databaseChoices(env, overrides);
    return new Primary(await find(), hosts[0]![0]!.description, hosts.length > 1 ? find : undefined);
  }

  /** Holds the password: never log it. */
  get config(): pg.PoolConfig {
    return this.current.config;
  }

  get description(): string {
    return this.current.description;
  }

  /** For a pool, which would otherwise keep the host that it was made with. */
  get poolConfig(): pg.PoolConfig {
    const now = (): pg.PoolConfig => this.config;
    class Client extends pg.Client {
      constructor(options?: pg.ClientConfig) {
        const { host, port, ssl, password } = now();
        super({ ...options, host, port, ssl, password });
      }
    }
    return { ...this.config, Client };
  }

  /** Runs until the signal is aborted. */
  async follow(log: Logger, signal: AbortSignal): Promise<void> {
    const { findAgain } = this;
    if (!findAgain) return;
    // A connection of its own, since the work's may all be waiting for a host that is gone.
    const probe = new pg.Pool({ ...this.poolConfig, max: 1, query_timeout: 2 * CHECK_EVERY });
    probe.on("error", () => undefined);
    await repeat(new Outage(log, "finding the primary database"), CHECK_EVERY, signal, async () => {
      if (!(await isStandby(probe).catch(() => true))) return;
      const found = await findAgain();
      if (found.description !== this.description)
        log.warn({ database: found.description }, "the database has failed over");
      this.current = found;
    });
    await probe.end();
  }
}
