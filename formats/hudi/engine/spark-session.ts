/** One spark-submit of driver.py, which takes job after job. */
import { once } from "node:events";
import { rm } from "node:fs/promises";
import { createServer, type Socket } from "node:net";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { setTimeout as sleep } from "node:timers/promises";
import { newTemporaryFolder } from "../../../util/folders.js";
import { packageFile } from "../../../util/package-file.js";
import { MINUTE, SECOND } from "../../../util/units.js";
import type { Launch } from "./launch.js";

/** Starts a program in a process group of its own, which ends when this process does. */
export type Supervisor = (
  command: string,
  args: string[],
  options: { env: NodeJS.ProcessEnv },
) => { exited: Promise<void>; output(): string; stop(): Promise<void> };

/** Milliseconds for which the job may go on unless it hears more. */
export type Vouch = () => number;

const DRIVER = packageFile("dist/formats/hudi/engine/driver.py");
/** Between jobs it holds no table, so only a worker that hangs for good needs to be noticed. */
const VOUCHED_WHILE_IDLE = 10 * MINUTE;
const TIME_TO_STOP = 10 * SECOND;
const TELLING_LINE = /Error\b|Exception\b|not found|No such file|denied|is not set/;

export class SparkSession {
  private socket?: Socket;
  private vouch?: Vouch;
  private readonly answers: Promise<AsyncIterator<string>>;
  /** Resolves when its processes and its folder are gone. */
  readonly ended: Promise<void>;
  isAlive = true;

  private constructor(
    private readonly child: ReturnType<Supervisor>,
    readonly folder: string,
    connection: Promise<Socket>,
    closeServer: () => void,
  ) {
    this.answers = connection.then((socket) => {
      this.socket = socket;
      const lines = createInterface({ input: socket });
      // A broken line means that Spark has gone, which `ask` reports.
      for (const emitter of [socket, lines]) emitter.on("error", () => undefined);
      return lines[Symbol.asyncIterator]();
    });
    const pulse = setInterval(() => this.send(), SECOND);
    this.ended = child.exited.then(async () => {
      this.isAlive = false;
      clearInterval(pulse);
      closeServer();
      this.socket?.destroy();
      await rm(folder, { recursive: true, force: true, maxRetries: 3 }).catch(() => undefined);
    });
  }

  static async start(supervise: Supervisor, { command, args, env }: Launch): Promise<SparkSession> {
    // Only this user can enter the folder, and so reach the socket.
    const folder = await newTemporaryFolder("dredge-spark-", "Spark needs a temporary folder");
    const address = join(folder, "socket");
    const server = createServer();
    await once(server.listen(address), "listening");
    const connection = new Promise<Socket>((resolve) => server.once("connection", resolve));
    const child = supervise(command, [...args, DRIVER, address], { env });
    return new SparkSession(child, folder, connection, () => server.close());
  }

  /** An abort kills Spark, and is thrown only once it has gone. */
  async ask<Result>(order: object, signal: AbortSignal, vouch?: Vouch): Promise<Result> {
    const kill = (): void => void this.child.stop();
    signal.addEventListener("abort", kill);
    try {
      if (signal.aborted) kill();
      const answers = await Promise.race([this.answers, this.ended]);
      this.vouch = vouch;
      if (!signal.aborted) this.send(order);
      const line = await Promise.race([answers?.next().catch(() => undefined), this.ended]);
      if (!line || line.done) {
        await Promise.race([this.ended, sleep(SECOND)]);
        await this.kill();
        signal.throwIfAborted();
        throw new Error(`Spark stopped unasked. ${this.lastWords()}`);
      }
      const { result, error } = JSON.parse(line.value) as { result: Result; error?: string };
      if (error !== undefined) throw new Error(error);
      return result;
    } finally {
      this.vouch = undefined;
      signal.removeEventListener("abort", kill);
    }
  }

  /** Lets Spark hand its executors back. */
  async close(): Promise<void> {
    this.isAlive = false;
    this.send({ operation: "stop" });
    if (this.socket) await Promise.race([this.ended, sleep(TIME_TO_STOP, undefined, { ref: false })]);
    await this.kill();
  }

  private async kill(): Promise<void> {
    await this.child.stop();
    await this.ended;
  }

  private send(order?: object): void {
    const vouchedSeconds = (this.vouch?.() ?? VOUCHED_WHILE_IDLE) / SECOND;
    if (vouchedSeconds <= 0) void this.child.stop();
    else if (this.socket?.writable) this.socket.write(`${JSON.stringify({ vouchedSeconds, order })}\n`);
  }

  private lastWords(): string {
    const telling = this.child
      .output()
      .split("\n")
      .filter((line) => TELLING_LINE.test(line) && !/^\s+at /.test(line));
    return telling.length ? `It said: ${telling.slice(-3).join(" ")}` : "It named no cause; was it killed?";
  }
}
