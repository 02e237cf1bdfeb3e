/** Sends a file's bytes to a DataNode, or to HttpFS. */
import { withinSilence } from "../timeouts.js";
import { explain } from "./failures.js";
import { type Exchange, redirectOf } from "./http.js";
import type { HdfsAttempt, HdfsRequests } from "./requests.js";

export interface Target {
  /** Completes "Cannot …". */
  action: string;
  path: string;
  /** Octal. Hadoop's default, if unset. */
  permission?: string;
}

/** HttpFS insists on it. */
const BINARY = { "content-type": "application/octet-stream" };
/** Each of these must leave within one spell of silence: 35 kB/s by default. */
const SLICE_BYTES = 1 << 20;

async function findDataNode({ ask, movesTo }: HdfsAttempt, { path, permission }: Target): Promise<URL> {
  // What it overwrites is an earlier try. A folder that the DataNode made would lack its permissions.
  const answer = await ask("PUT", path, { op: "CREATE", overwrite: true, createparent: false, permission });
  const dataNode = redirectOf(answer);
  if (!dataNode) throw new Error(`it answered HTTP ${answer.response.resume().statusCode}, and named no DataNode`);
  movesTo(dataNode);
  return dataNode;
}

async function sendSlices({ request, response }: Exchange, bytes: Uint8Array, progress: () => void): Promise<void> {
  for (let at = 0; at < bytes.length; at += SLICE_BYTES) {
    await new Promise<void>((resolve, reject) => {
      // An answer that says why comes before the broken pipe that follows it, so that is left to `response`.
      request.write(bytes.subarray(at, at + SLICE_BYTES), (error) => error ?? resolve());
      response.then(() => reject(new Error("it answered before the upload had ended")), reject);
    });
    progress();
  }
}

async function end({ request, response }: Exchange): Promise<void> {
  request.end();
  const { statusCode } = (await response).resume();
  if (statusCode !== 201) throw new Error(`it answered HTTP ${statusCode} to the upload`);
}

/** A file that is all in memory, and so can be sent again. */
export function uploadWhole(hdfs: HdfsRequests, target: Target, bytes: Uint8Array): Promise<void> {
  return hdfs.send(target.action, async (attempt) => {
    const headers = { ...BINARY, "content-length": bytes.length };
    const exchange = hdfs.connections.start("PUT", await findDataNode(attempt, target), attempt.signal, headers);
    try {
      await sendSlices(exchange, bytes, attempt.progress);
      await end(exchange);
    } catch (error) {
      exchange.request.destroy();
      throw error;
    }
  });
}

/**
 * One request that lasts as long as the merge. A DataNode follows a failover by itself; if the request breaks, the
 * merge starts again. APPEND could resume it, but fails on erasure-coded folders, and holds a lease after a crash.
 */
export class StreamedUpload {
  private constructor(
    private readonly hdfs: HdfsRequests,
    private readonly action: string,
    private readonly server: string,
    private readonly exchange: Exchange,
  ) {}

  static async start(hdfs: HdfsRequests, target: Target): Promise<StreamedUpload> {
    const dataNode = await hdfs.send(target.action, (attempt) => findDataNode(attempt, target));
    const exchange = hdfs.connections.start("PUT", dataNode, undefined, BINARY);
    // It fails again for whoever sends next.
    exchange.response.catch(() => {});
    return new StreamedUpload(hdfs, target.action, dataNode.origin, exchange);
  }

  /** The caller may reuse `bytes` once this resolves. */
  send(bytes: Uint8Array): Promise<void> {
    return this.watched((progress) => sendSlices(this.exchange, bytes, progress));
  }

  /** When this resolves, the DataNode has closed the file. */
  end(): Promise<void> {
    return this.watched(() => end(this.exchange));
  }

  private async watched(work: (progress: () => void) => Promise<void>): Promise<void> {
    try {
      await withinSilence(this.hdfs.tuning.silenceMs, ({ progress }) => work(progress));
    } catch (error) {
      this.exchange.request.destroy();
      throw explain(this.action, this.server, error);
    }
  }
}
