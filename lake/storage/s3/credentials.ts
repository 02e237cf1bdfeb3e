/** Credentials from the SDK's chain: a profile, a process, a web identity or the machine's role. Any can change. */
import { existsSync } from "node:fs";
import { homedir } from "node:os";
import { defaultProvider } from "@aws-sdk/credential-provider-node";
import type { Agents } from "../agents.js";

type Provider = ReturnType<typeof defaultProvider>;
type Identity = Awaited<ReturnType<Provider>>;

const SOURCE_VARIABLES = [
  "AWS_CONTAINER_CREDENTIALS_FULL_URI",
  "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
  "AWS_SHARED_CREDENTIALS_FILE",
  "AWS_CONFIG_FILE",
  "AWS_WEB_IDENTITY_TOKEN_FILE",
];

export class ChangingCredentials {
  private chain: { provider: Provider; staleAt: number } | undefined;
  private last: Identity | undefined;
  /** They name the client, from which an assumed role takes its region. */
  private lastOptions: Parameters<Provider>[0];

  constructor(
    private readonly renewalMs: number,
    /** For STS and SSO. The SDK asks the machine's own role directly. */
    private readonly agents: Agents,
  ) {}

  /** For the client. It keeps credentials until they expire, so these say that they have. */
  readonly provider: Provider = async (options) => ({ ...(await this.current(options)), expiration: new Date() });

  /** What the last request was signed with. */
  get inUse(): Identity | undefined {
    return this.last;
  }

  /** With their true expiry, for another program. */
  forOthers(): Promise<Identity> {
    return this.current(this.lastOptions);
  }

  /** Reads the source anew, and says whether it now gives other credentials than these. */
  async haveChanged(since: Identity | undefined): Promise<boolean> {
    const differ = (): boolean =>
      this.last?.secretAccessKey !== since?.secretAccessKey || this.last?.sessionToken !== since?.sessionToken;
    if (since && differ()) return true;
    // The first request of all has just read them.
    since ??= this.last;
    this.chain = undefined;
    await this.current(this.lastOptions).catch(() => {});
    return differ();
  }

  private async current(options: Parameters<Provider>[0]): Promise<Identity> {
    this.lastOptions = options;
    if (!this.chain || Date.now() > this.chain.staleAt) {
      // A chain renews what expires, but would read a file only once in the life of the process.
      const provider = defaultProvider({ ignoreCache: true, clientConfig: { requestHandler: { ...this.agents } } });
      this.chain = { provider, staleAt: Date.now() + this.renewalMs };
    }
    try {
      this.last = await this.chain.provider(options);
    } catch (error) {
      this.chain = undefined;
      // The source is down, or its file half written. What it gave before may still do.
      if (!this.last || (this.last.expiration && this.last.expiration.getTime() < Date.now())) throw error;
    }
    return this.last;
  }
}

/** The SDK says the same when a source fails as when there is none. Only here is it certain that there is none. */
export function hasNoSource(): boolean {
  const { env } = process;
  const asksMachine = !env.AWS_EC2_METADATA_DISABLED || env.AWS_EC2_METADATA_DISABLED === "false";
  return !asksMachine && !SOURCE_VARIABLES.some((name) => env[name]) && !existsSync(`${homedir()}/.aws`);
}
