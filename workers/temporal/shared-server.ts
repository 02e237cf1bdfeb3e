/** The embedded server of a service. Its address is noted in `.dredge/`, so that other commands here find it. */
import { createHash } from "node:crypto";
import { link, mkdir, readFile, rename, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { msToTs } from "@temporalio/common";
import type { Logger } from "pino";
import { messageOf } from "../../policy/refusal.js";
import { type EmbeddedTemporal, startEmbeddedTemporal } from "./embedded.js";
import { Outage, repeat } from "../repeat.js";
import { ATTRIBUTE_NAMES, connectClient, embeddedEndpoint, type Endpoint } from "./endpoint.js";

/** Without an address while its owner is still starting the server. */
interface Note {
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

/** One note for each lake: two lakes must never share a server's task queues. */
function notePath(lake: string): string {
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

/** The server keeps closed workflows in memory, for a day by default. An hour is the least that it allows. */
async function forgetSooner(endpoint: Endpoint): Promise<void> {
  const { connection, workflowService } = await connectClient(endpoint);
  const config = { workflowExecutionRetentionTtl: msToTs("1h") };
  await workflowService.updateNamespace({ namespace: endpoint.namespace, config }).finally(() => connection.close());
}

/** Waits for an owner that is still starting its server. */
export async function notedEndpoint(lake: string): Promise<Endpoint | undefined> {
  for (; ; await sleep(100)) {
    const note = await readFile(notePath(lake), "utf8")
      .then((text) => JSON.parse(text) as Note)
      .catch(() => undefined);
    if (!note || note.pid === process.pid || !isRunning(note.pid)) return undefined;
    const { address, uiUrl } = note;
    if (address) return (await answers(address)) ? embeddedEndpoint({ address, uiUrl }) : undefined;
    if (Date.now() > note.writtenAt + LONGEST_START) return undefined;
  }
}

/** Starts the server unless another service here has, and starts it again at the same address whenever it is gone. */
export class SharedServer {
  private own?: EmbeddedTemporal;
  private readonly path: string;

  constructor(
    private readonly lake: string,
    private ports: Ports,
    private readonly log: Logger,
  ) {
    this.path = notePath(lake);
  }

  async start(): Promise<Endpoint> {
    let endpoint = await notedEndpoint(this.lake);
    if (!endpoint && !(await this.note({}, link))) endpoint = await notedEndpoint(this.lake);
    endpoint ??= await this.startOwn();
    this.ports = { port: portOf(endpoint.options.address), uiPort: portOf(endpoint.uiUrl) };
    return endpoint;
  }

  keepAlive(signal: AbortSignal): Promise<void> {
    return repeat(new Outage(this.log, "restarting the embedded Temporal"), 1000, signal, async () => {
      if (this.own || (await answers(`:${this.ports.port}`))) return;
      this.log.warn("the embedded Temporal has gone; starting it again");
      await this.startOwn();
    });
  }

  async stop(): Promise<void> {
    if (!this.own) return;
    await rm(this.path, { force: true }).catch(() => undefined);
    await this.own?.stop();
  }

  private async startOwn(): Promise<Endpoint> {
    await this.note({}, rename);
    const server = await startEmbeddedTemporal({ ui: true, ...this.ports, searchAttributes: ATTRIBUTE_NAMES });
    this.own = server;
    void server.exited.then(() => (this.own = undefined));
    await forgetSooner(embeddedEndpoint(server));
    await this.note({ address: server.address, uiUrl: server.uiUrl }, rename);
    return embeddedEndpoint(server);
  }

  /** `link` fails where a note exists, so of two services that start together one wins. `rename` replaces it. */
  private async note(server: Partial<Note>, place: typeof link): Promise<boolean> {
    const draft = `${this.path}.${process.pid}`;
    try {
      await mkdir(FOLDER, { recursive: true });
      await writeFile(draft, JSON.stringify({ pid: process.pid, writtenAt: Date.now(), ...server }));
      await place(draft, this.path);
      return true;
    } catch (error) {
      if (server.address)
        this.log.warn({ reason: messageOf(error) }, "other commands will not find the embedded Temporal");
      return false;
    } finally {
      await rm(draft, { force: true }).catch(() => undefined);
    }
  }
}
