import { bufferForRange, Download } from "../range.js";
import type { FileReader } from "../store.js";
import { Answered } from "./failures.js";
import { redirectOf } from "./http.js";
import type { HdfsRequests } from "./requests.js";

export class HdfsReader implements FileReader {
  constructor(
    private readonly hdfs: HdfsRequests,
    private readonly location: string,
    private readonly path: string,
    readonly size: number,
  ) {}

  /** A body that breaks off is resumed where it broke, at another DataNode if there is one. */
  async read(offset: number, length: number, into?: Uint8Array): Promise<Uint8Array> {
    const download = new Download(bufferForRange(this.location, this.size, offset, length, into));
    let failedHost: string | undefined;
    await this.hdfs.send(`read ${this.location}`, async ({ ask, movesTo, signal, progress }) => {
      const { done } = download;
      if (done === length) return;
      const wanted = length - done;
      const query = { op: "OPEN", offset: offset + done, length: wanted };
      const first = await ask("GET", this.path, { ...query, excludedatanodes: failedHost }).catch((error: unknown) => {
        // It may be the only DataNode.
        if (failedHost && error instanceof Answered) return ask("GET", this.path, query);
        throw error;
      });
      // HttpFS sends the bytes itself.
      const dataNode = redirectOf(first);
      if (dataNode) movesTo(dataNode);
      failedHost = dataNode?.hostname;
      const body = dataNode ? await this.hdfs.connections.send("GET", dataNode, signal) : first.response;
      await download.receive(body, { signal, progress }, () => {
        const { "content-length": sent = wanted, "content-type": type = "" } = body.headers;
        if (body.statusCode !== 200 || Number(sent) > wanted || type.startsWith("text/html")) {
          throw new Error(`asked for ${wanted} bytes, and got something else with HTTP ${body.statusCode}`);
        }
      });
    });
    return download.bytes;
  }

  async close(): Promise<void> {}
}
