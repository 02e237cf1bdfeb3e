/** The embedded server of a service. Its address is recorded in `.dredge/`, so that other commands here find it. */
import { createHash } from "node:crypto";
import { link, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { basename, join, resolve } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { msToTs } from "@temporalio/common";
import type { Logger } from "pino";
import { messageOf } from "../../util/errors.js";
import { newTemporaryFolder } from "../../util/folders.js";
import { Outage, repeat } from "../repeat.js";
import { type EmbeddedTemporal, startEmbeddedTemporal } from "./embedded.js";
import { ATTRIBUTE_NAMES, connectClient, embeddedEndpoint, type Endpoint } from "./endpoint.js";
import { type Footprint, footprintOf, isOutgrown, removeHistories } from "./footprint.js";

/** Without an address while its owner is still starting the server. */
interface ServerRecord {
  pid: number;
  writtenAt: number;
  address?: string;
  uiUrl?: string;
}

export interface Ports {
  port?: number;
  uiPort?: number;
}

const FOLDER = ".dredge";
const LONGEST_START = 30_000;
/** A bound that is too tight must still leave time for work. */
const SHORTEST_LIFE = 20_000;
/** The defaults are for a cluster: 128,000 workflows and 512 shards' events. */
const SMALL_CACHES = { "history.hostLevelCacheMaxSize": 2000, "history.eventsCacheMaxSizeBytes": 2 ** 20 };

/** One record for each lake: two lakes must never share a server's task queues. */
function recordPath(lake: string): string {
  return join(FOLDER, `temporal-${createHash("sha256").update(lake).digest("hex").slice(0, 8)}.json`);
}

function isRunning(pid: number): boolean {
  try {
    return process.kill(pid, 0);
  } catch (error) {
    return (error as NodeJS.ErrnoException).code === "EPERM";
  }
}

function portOf(address: string | undefined): number | undefined {
  return address ? Number(address.split(":").at(-1)) : undefined;
}

function answers(address: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ host: "127.0.0.1", port: portOf(address)! });
    socket
      .on("error", () => resolve(false))
      .on("connect", () => {
        socket.destroy();
        resolve(true);
      });
  });
}

/** The server keeps closed workflows for a day by default. An hour is the least that it allows. */
async function forgetSooner(endpoint: Endpoint): Promise<void> {
  const { connection, workflowService } = await connectClient(endpoint);
  const config = { workflowExecutionRetentionTtl: msToTs("1h") };
  await workflowService.updateNamespace({ namespace: endpoint.namespace, config }).finally(() => connection.close());
}

/** Waits for an owner that is still starting its server. */
export async function recordedEndpoint(lake: string): Promise<Endpoint | undefined> {
  for (; ; await sleep(100)) {
    const record = await readFile(recordPath(lake), "utf8")
      .then((text) => JSON.parse(text) as ServerRecord)
      .catch(() => undefined);
    if (!record || record.pid === process.pid || !isRunning(record.pid)) return undefined;
    const { address, uiUrl } = record;
    if (address) return (await answers(address)) ? embeddedEndpoint({ address, uiUrl }) : undefined;
    if (Date.now() > record.writtenAt + LONGEST_START) return undefined;
  }
}

/** Starts the server unless another service here has, and starts it again at the same address whenever it is gone. */
export class SharedServer {
  private own?: EmbeddedTemporal;
  private readonly path: string;
  private file?: string;
  /** For the histories, where the working folder cannot be written. */
  private scratch?: string;
  private startedAt = 0;

  constructor(
    private readonly lake: string,
    private ports: Ports,
    private readonly bounds: Footprint,
    private readonly log: Logger,
  ) {
    this.path = recordPath(lake);
  }

  async start(): Promise<Endpoint> {
    let endpoint = await recordedEndpoint(this.lake);
    if (!endpoint && !(await this.record({}, link))) endpoint = await recordedEndpoint(this.lake);
    endpoint ??= await this.startOwn();
    this.ports = { port: portOf(endpoint.options.address), uiPort: portOf(endpoint.uiUrl) };
    return endpoint;
  }

  /** Undefined unless this process runs the server. */
  async footprint(): Promise<Footprint | undefined> {
    return this.own && footprintOf(this.own.pid, this.file!);
  }

  /** `isIdle` says whether a restart would now cut off no merge. */
  keepAlive(signal: AbortSignal, isIdle: () => Promise<boolean>): Promise<void> {
    return repeat(new Outage(this.log, "restarting the embedded Temporal"), 1000, signal, async () => {
      const used = await this.footprint();
      if (used && Date.now() > this.startedAt + SHORTEST_LIFE && (await isOutgrown(used, this.bounds, isIdle))) {
        const sizes = { bytesOfMemory: used.memory, bytesOnDisk: used.disk };
        this.log.warn(sizes, "the embedded Temporal has reached its bound; starting it afresh");
        await this.own?.stop();
        return void (await this.startOwn());
      }
      if (this.own || (await answers(`:${this.ports.port}`))) return;
      this.log.warn("the embedded Temporal has gone; starting it again");
      await this.startOwn();
    });
  }

  async stop(): Promise<void> {
    if (!this.own) return;
    await rm(this.path, { force: true }).catch(() => undefined);
    await this.own?.stop();
    await removeHistories(this.file!).catch(() => undefined);
    if (this.scratch) await rm(this.scratch, { recursive: true, force: true }).catch(() => undefined);
  }

  private async startOwn(): Promise<Endpoint> {
    const need = "The working folder is read-only, so the embedded Temporal needs a temporary one";
    const folder = (await this.record({}, rename))
      ? FOLDER
      : (this.scratch ??= await newTemporaryFolder("dredge-", need));
    this.file = resolve(folder, `${basename(this.path, ".json")}.db`);
    await removeHistories(this.file);
    const server = await startEmbeddedTemporal({
      ui: true,
      ...this.ports,
      searchAttributes: ATTRIBUTE_NAMES,
      file: this.file,
      heapLimit: this.bounds.memory / 2,
      config: SMALL_CACHES,
    });
    this.own = server;
    this.startedAt = Date.now();
    void server.exited.then(() => {
      if (this.own === server) this.own = undefined;
    });
    await forgetSooner(embeddedEndpoint(server));
    await this.record({ address: server.address, uiUrl: server.uiUrl }, rename);
    return embeddedEndpoint(server);
  }

  /** `link` fails where a record exists, so of two services that start together one wins. `rename` replaces it. */
  private async record(server: Partial<ServerRecord>, place: typeof link): Promise<boolean> {
    const draft = `${this.path}.${process.pid}`;
    try {
      await mkdir(FOLDER, { recursive: true });
      await writeFile(draft, JSON.stringify({ pid: process.pid, writtenAt: Date.now(), ...server }));
      await place(draft, this.path);
      return true;
    } catch (error) {
      if (server.address)
        this.log.warn(
          { reason: messageOf(error) },
          "the working folder is read-only, so other commands find the embedded Temporal only through TEMPORAL_ADDRESS",
        );
      return false;
    } finally {
      await rm(draft, { force: true }).catch(() => undefined);
    }
  }
}
