import type { IncomingMessage } from "node:http";
import { PermanentError } from "../../../util/errors.js";
import type { HdfsCluster } from "../store.js";
import { pauseAfter, type Tuning, type Watch, withinSilence } from "../timeouts.js";
import { Answered, explain, isBadToken, isInSafeMode, isStandby, mayPass, unlessMissing } from "./failures.js";
import { Connections, type HdfsResponse, type Query, readJson, urlOf } from "./http.js";
import { negotiate, NoTicket } from "./kerberos.js";

export interface FileStatus {
  type: "FILE" | "DIRECTORY" | "SYMLINK";
  /** The name, in a listing. */
  pathSuffix: string;
  length: number;
  modificationTime: number;
  owner: string;
  group: string;
  /** Octal. */
  permission: string;
  aclBit?: boolean;
  childrenNum?: number;
  fileId?: number;
}

export interface HdfsAttempt extends Watch {
  /** Asks the NameNode, or the gateway, whose turn it is. */
  ask(method: string, path: string, query: Query): Promise<HdfsResponse>;
  /** Says that the request goes on at a DataNode, which a failure then names. */
  movesTo(url: URL): void;
}

export interface Login {
  user: string;
  kerberos: boolean;
}

/** Changing no time of a file that does not exist is a write that does nothing. */
const IDLE_WRITE = ["PUT", "/.dredge-asks-who-is-active", { op: "SETTIMES" }] as const;
/** A name that cannot be decoded a second time. */
const HALF_AN_ESCAPE = ["GET", "/%", { op: "GETFILESTATUS" }] as const;
/** What a second decoding changes. */
const DECODED_AGAIN = /[%+]/g;

/** Requests to one cluster that find its active NameNode, are retried, never hang, and fail in words. */
export class HdfsRequests {
  readonly connections = new Connections();
  private active = 0;
  /** The NameNode that was last seen to take writes, and until when that is trusted. */
  private writable: { index: number; until: number } | undefined;
  private decodesTwice: boolean | undefined;
  private isSecured: boolean;
  private token: { value: string; staleAt: number } | undefined;
  private fetchingToken: Promise<string> | undefined;

  constructor(
    readonly cluster: HdfsCluster,
    private readonly login: Login,
    readonly tuning: Tuning,
  ) {
    this.isSecured = login.kerberos;
  }

  /** An operation whose answer is JSON. `action` completes "Cannot …". */
  call<T>(action: string, method: string, path: string, query: Query): Promise<T> {
    return this.send(action, async ({ ask }) => readJson<T>((await ask(method, path, query)).response));
  }

  async status(action: string, path: string): Promise<FileStatus | undefined> {
    const asking = this.call<{ FileStatus?: FileStatus }>(action, "GET", path, { op: "GETFILESTATUS" });
    const answer = await unlessMissing(asking);
    if (answer && !answer.FileStatus) throw new Error(`Cannot ${action}: the server's answer is not WebHDFS's.`);
    return answer?.FileStatus;
  }

  /** A try asks each NameNode in turn, starting with the one that answered last. */
  async send<T>(action: string, request: (attempt: HdfsAttempt) => Promise<T>): Promise<T> {
    const { name, urls } = this.cluster;
    if (!urls.length) {
      throw new PermanentError(
        `Cannot ${action}: hdfs-site.xml gives no NameNode's address for the name service ${name}.`,
      );
    }
    for (let tries = 1; ; tries++) {
      let failure: Error | undefined;
      const first = this.active;
      for (let turn = 0; turn < urls.length; turn++) {
        const index = (first + turn) % urls.length;
        let server = urls[index]!;
        const movesTo = (url: URL): void => void (server = url.origin);
        try {
          return await withinSilence(this.tuning.silenceMs, (watch) =>
            request({ ...watch, movesTo, ask: (...what) => this.ask(index, watch.signal, ...what) }),
          );
        } catch (error) {
          if (error instanceof NoTicket) throw new Error(`Cannot ${action}: ${error.message}`, { cause: error });
          if (!mayPass(error)) throw explain(action, server, error);
          // That a standby is one says the least.
          if (!failure || !isStandby(error)) failure = explain(action, server, error);
          if (isBadToken(error)) this.token = undefined;
          this.writable = undefined;
          // The NameNode did its part, and a DataNode failed.
          if (server !== urls[index]) break;
        }
      }
      if (tries >= this.tuning.tries) throw failure;
      await pauseAfter(tries, this.tuning);
    }
  }

  private async ask(
    index: number,
    signal: AbortSignal,
    method: string,
    path: string,
    query: Query,
  ): Promise<HdfsResponse> {
    if (method === "GET") await this.requireActive(index, signal);
    const escaped = path.replaceAll(DECODED_AGAIN, encodeURIComponent);
    // Hadoop 3.2.0 decodes the path twice: a NameNode in a GET, and a DataNode always.
    if (escaped !== path)
      this.decodesTwice ??= (await this.probe(index, signal, ...HALF_AN_ESCAPE)) === "IllegalArgumentException";
    const dataNodePath = this.decodesTwice ? escaped : path;
    const answer = await this.askAsUser(index, signal, method, method === "GET" ? dataNodePath : path, query);
    return { ...answer, dataNodePath };
  }

  /** An observer answers WebHDFS's reads from a state that may lag, so that new files seem missing. It refuses writes. */
  private async requireActive(index: number, signal: AbortSignal): Promise<void> {
    if (this.cluster.urls.length === 1 || (this.writable?.index === index && Date.now() < this.writable.until)) return;
    await this.probe(index, signal, ...IDLE_WRITE);
    this.writable = { index, until: Date.now() + this.tuning.silenceMs };
  }

  /** The exception with which the server turns the request down for good, if it does. */
  private async probe(index: number, signal: AbortSignal, ...what: Parameters<HdfsAttempt["ask"]>): Promise<string> {
    try {
      (await this.askAsUser(index, signal, ...what)).response.resume();
      return "";
    } catch (error) {
      // Only the active NameNode looks at safe mode, in which it still serves reads.
      if (error instanceof Answered && (!mayPass(error) || isInSafeMode(error))) return error.exception;
      throw error;
    }
  }

  private async askAsUser(
    index: number,
    signal: AbortSignal,
    method: string,
    path: string,
    query: Query,
  ): Promise<{ response: IncomingMessage; url: URL }> {
    const base = this.cluster.urls[index]!;
    for (let isLast = false; ; isLast = true) {
      const delegation = this.isSecured ? await this.currentToken(base, signal) : undefined;
      const url = urlOf(base, path, { ...query, ...(delegation ? { delegation } : { "user.name": this.login.user }) });
      try {
        const response = await this.connections.send(method, url, signal);
        this.active = index;
        return { response, url };
      } catch (error) {
        // HttpFS turns down a token that has lapsed with a bare 403.
        const isTurnedDown = delegation && error instanceof Answered && error.status === 403 && !error.exception;
        if (!isStandby(error) && error instanceof Answered && error.exception) this.active = index;
        if (isLast || !(isBadToken(error) || isTurnedDown)) throw error;
        this.isSecured = true;
        if (this.token?.value === delegation) this.token = undefined;
      }
    }
  }

  /** One token serves all requests. Without it a NameNode would make one for each read, and keep them all for a day. */
  private async currentToken(base: string, signal: AbortSignal): Promise<string> {
    if (this.token && Date.now() < this.token.staleAt) return this.token.value;
    this.fetchingToken ??= this.fetchToken(base, signal).finally(() => (this.fetchingToken = undefined));
    return this.fetchingToken;
  }

  private async fetchToken(base: string, signal: AbortSignal): Promise<string> {
    const url = urlOf(base, "/", { op: "GETDELEGATIONTOKEN", "user.name": this.login.user });
    const response = await this.connections.send("GET", url, signal).catch(async (error: unknown) => {
      if (!(error instanceof Answered && error.wantsKerberos)) throw error;
      // A secured NameNode refuses a name that is not the principal's.
      url.searchParams.delete("user.name");
      return this.connections.send("GET", url, signal, { authorization: await negotiate(url) });
    });
    const { Token } = await readJson<{ Token?: { urlString: string } | null }>(response);
    // A cluster that is not secured after all gives none, and takes the user's name.
    this.token = { value: Token?.urlString ?? "", staleAt: Date.now() + this.tuning.renewalMs };
    return this.token.value;
  }
}
