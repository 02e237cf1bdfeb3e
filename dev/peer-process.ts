import { type ChildProcessWithoutNullStreams, spawn } from "node:child_process";
import type { Socket } from "node:net";
import { createInterface } from "node:readline";
import { packageFile } from "../util/package-file.js";

interface Answer {
  result?: unknown;
  error?: string;
  committed?: number;
}

interface Waiting {
  resolve(result: unknown): void;
  reject(error: Error): void;
  onCommit?: (number: number) => void;
}

const KEPT_OUTPUT = 4_000;

/** One running peer.py. It answers in order, ends with this process, and does not keep it alive while idle. */
export class PeerProcess {
  readonly exited: Promise<void>;
  running = true;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly waiting: Waiting[] = [];
  private output = "";

  constructor(python: string, env: Record<string, string>) {
    this.child = spawn(python, [packageFile("dev/peer.py")], {
      // None of the user's own LAKESOUL_* and AWS_* may lead it to a real lake.
      env: { PATH: process.env.PATH, AWS_EC2_METADATA_DISABLED: "true", OPENBLAS_NUM_THREADS: "1", ...env },
      // Ctrl-C is for our parent, which may want the commit in progress to finish.
      detached: true,
    });
    const keep = (text: string): void => {
      this.output = (this.output + text).slice(-KEPT_OUTPUT);
    };
    this.child.stderr.setEncoding("utf8").on("data", keep);
    this.child.on("error", (error) => keep(error.message));
    this.child.stdin.on("error", () => {});
    createInterface(this.child.stdout).on("line", (line) => this.receive(JSON.parse(line, decode) as Answer));
    this.exited = new Promise((resolve) => {
      this.child.on("close", (code, signal) => {
        this.running = false;
        for (const { reject } of this.waiting.splice(0)) {
          reject(new Error(`LakeSoul's process ended with ${signal ?? code}.\n${this.output}`));
        }
        resolve();
      });
    });
  }

  ask(request: object, onCommit?: (number: number) => void): Promise<unknown> {
    return new Promise((resolve, reject) => {
      this.child.stdin.write(`${JSON.stringify(request, encode)}\n`);
      this.waiting.push({ resolve, reject, onCommit });
      this.keepAlive(true);
    });
  }

  /** Lets it finish what it was asked. */
  close(): Promise<void> {
    if (this.running) this.keepAlive(true);
    this.child.stdin.end();
    return this.exited;
  }

  private receive({ result, error, committed }: Answer): void {
    if (committed !== undefined) return this.waiting[0]?.onCommit?.(committed);
    const asker = this.waiting.shift();
    this.keepAlive(this.waiting.length > 0 || this.child.stdin.writableEnded);
    if (error === undefined) asker?.resolve(result);
    else asker?.reject(new Error(`LakeSoul failed: ${error}`));
  }

  private keepAlive(wanted: boolean): void {
    const pipes = [this.child.stdin, this.child.stdout, this.child.stderr] as Socket[];
    for (const handle of [this.child, ...pipes]) handle[wanted ? "ref" : "unref"]();
  }
}

function encode(this: Record<string, unknown>, key: string, value: unknown): unknown {
  const original = this[key];
  if (original instanceof Uint8Array) return { $bytes: Buffer.from(original).toString("hex") };
  if (typeof value === "bigint") return { $bigint: String(value) };
  if (Object.is(value, -0)) return { $float: "-0.0" };
  return typeof value === "number" && !Number.isFinite(value) ? { $float: String(value) } : value;
}

function decode(_key: string, value: unknown): unknown {
  const tagged = (value ?? {}) as { $bigint?: string; $bytes?: string; $float?: string };
  if (tagged.$bigint !== undefined) return BigInt(tagged.$bigint);
  if (tagged.$bytes !== undefined) return Buffer.from(tagged.$bytes, "hex");
  return tagged.$float === undefined ? value : Number(tagged.$float);
}
