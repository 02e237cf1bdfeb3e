import { posix } from "node:path";
import type { FileWriter } from "../store.js";
import { grantAccess, makeFolders, type Model } from "./access.js";
import { fileInTheWay, type HdfsFailure } from "./failures.js";
import { wouldBeTrimmed } from "./http.js";
import { removeFile } from "./remove.js";
import type { FileStatus, HdfsRequests } from "./requests.js";
import { StreamedUpload, type Target, uploadWhole } from "./upload.js";

/** Where a file lies until it is whole. Hadoop's readers pass over a name that starts with a dot. */
export function draftOf(path: string): string {
  return posix.join(posix.dirname(path), `.${posix.basename(path)}.dredge-upload`);
}

/** Fills one buffer while the other is on its way, and renames the file into place once it is whole. */
export class HdfsWriter implements FileWriter {
  private readonly draft: Target;
  private writes: Promise<void> = Promise.resolve();
  /** Never rejects: a failure goes to `failure`. */
  private sending: Promise<void> = Promise.resolve();
  private buffer: Buffer | undefined;
  private spare: Buffer | undefined;
  private filled = 0;
  /** How much of the buffer has gone ahead, to keep the connection alive. */
  private sent = 0;
  private size = 0;
  private stream: StreamedUpload | undefined;
  private keepAlive: NodeJS.Timeout | undefined;
  private failure: Error | undefined;
  private hasDraft = false;
  /** The whole draft, once it may have been renamed. */
  private whole: FileStatus | undefined;
  private finished = false;

  constructor(
    private readonly hdfs: HdfsRequests,
    private readonly location: string,
    private readonly path: string,
    private readonly model: Model | undefined,
  ) {
    this.draft = { action: `write ${location}`, path: draftOf(path), permission: model && "600" };
  }

  write(bytes: Uint8Array): Promise<void> {
    // Chained, so that writes keep their order and a failed one also fails `finish`.
    this.writes = this.writes.then(() => this.append(bytes).catch((error: unknown) => this.rethrow(error)));
    return this.writes;
  }

  async finish(): Promise<number> {
    try {
      await this.writes;
      await this.sendRest();
      await this.publish();
    } catch (error) {
      await this.abort().catch(() => {});
      this.rethrow(error);
    }
    this.finished = true;
    this.release();
    return this.size;
  }

  async abort(): Promise<void> {
    if (this.finished) return;
    this.failure ??= new Error(`The upload of ${this.location} was aborted.`);
    await this.writes.catch(() => {});
    this.release();
    await this.sending;
    // Ended rather than cut, or the DataNode could make the draft after we have deleted it.
    await this.stream?.end().catch(() => {});
    this.stream = undefined;
    if (this.hasDraft) await removeFile(this.hdfs, this.location, this.draft.path);
    if (await this.isPublished()) await removeFile(this.hdfs, this.location, this.path);
    this.hasDraft = false;
    this.whole = undefined;
  }

  private async append(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      if (this.failure) throw this.failure;
      if (this.filled === this.buffer?.length) await this.swapBuffers();
      this.buffer ??= Buffer.allocUnsafeSlow(this.hdfs.tuning.partBytes);
      const count = Math.min(bytes.length - done, this.buffer.length - this.filled);
      this.buffer.set(bytes.subarray(done, done + count), this.filled);
      this.filled += count;
      this.size += count;
      done += count;
    }
  }

  private async swapBuffers(): Promise<void> {
    if (!this.stream) {
      await this.prepareFolder();
      this.stream = await StreamedUpload.start(this.hdfs, this.draft);
      // A merge can pause for longer than HttpFS and proxies leave a silent connection open.
      this.keepAlive = setInterval(() => this.sendUpTo(this.sent + 1), this.hdfs.tuning.silenceMs / 2).unref();
    }
    const spareIsFree = this.sending;
    this.sendUpTo(this.filled);
    await spareIsFree;
    const full = this.buffer;
    this.buffer = this.spare;
    this.spare = full;
    this.filled = 0;
    this.sent = 0;
  }

  private sendUpTo(end: number): void {
    const { buffer, stream, sent } = this;
    if (!buffer || !stream || end > this.filled) return;
    this.sent = end;
    this.sending = this.sending
      .then(() => (this.failure ? undefined : stream.send(buffer.subarray(sent, end))))
      .catch((error: Error) => void (this.failure ??= error));
  }

  private async sendRest(): Promise<void> {
    this.sendUpTo(this.filled);
    await this.sending;
    if (this.failure) throw this.failure;
    if (this.stream) return this.stream.end();
    await this.prepareFolder();
    await uploadWhole(this.hdfs, this.draft, this.buffer?.subarray(0, this.filled) ?? Buffer.alloc(0));
  }

  /** As late as can be, since a cleanup removes empty folders. */
  private async prepareFolder(): Promise<void> {
    await makeFolders(this.hdfs, this.draft.action, posix.dirname(this.path), this.model?.folder);
    this.hasDraft = true;
  }

  private async publish(): Promise<void> {
    const { hdfs, model } = this;
    const { action, path } = this.draft;
    const made = await hdfs.status(action, path);
    if (!made) throw vanished(action);
    if (made.length !== this.size) throw new Error(`Cannot ${action}: HDFS has ${made.length} of ${this.size} bytes.`);
    if (model) await grantAccess(hdfs, action, path, made, model.file);
    this.whole = made;
    const destination = wouldBeTrimmed(this.path) ? `${this.path}/` : this.path;
    const renamed = await hdfs.call<{ boolean?: boolean }>(action, "PUT", path, { op: "RENAME", destination });
    // False is also what a second try hears when the first succeeded and its reply was lost.
    if (renamed.boolean || (await this.isPublished())) return;
    throw (await hdfs.status(action, this.path)) ? fileInTheWay(this.location) : vanished(action);
  }

  private async isPublished(): Promise<boolean> {
    const { whole } = this;
    if (!whole) return false;
    const found = await this.hdfs.status(this.draft.action, this.path);
    return found?.fileId === whole.fileId && found?.modificationTime === whole.modificationTime;
  }

  /** A file or folder that goes missing under an upload was taken by a cleanup, and a fresh start gets past that. */
  private rethrow(error: unknown): never {
    throw (error as HdfsFailure).exception === "FileNotFoundException" ? vanished(this.draft.action) : error;
  }

  private release(): void {
    clearInterval(this.keepAlive);
    this.buffer = undefined;
    this.spare = undefined;
  }
}

function vanished(action: string): Error {
  return new Error(`Cannot ${action}: the upload, or its folder, was deleted before it was whole.`);
}
