import { randomUUID } from "node:crypto";
import type { CompletedPart } from "@aws-sdk/client-s3";
import type { FileWriter } from "../store.js";
import { encryptionFor, type EncryptionRequest } from "./encryption.js";
import { removeObject } from "./remove.js";
import { objectAt, type Purpose, type S3Attempt, type S3Failure, type S3Requests, unlessMissing } from "./requests.js";

/** Marks an object with the writer that made it, which can then tell its own from another's after a lost reply. */
const WRITER_TAG = "dredge-writer";
/** We cannot see an upload's progress, so each such amount earns it one more spell of silence: 70 kB/s by default. */
const BYTES_A_SPELL = 2 << 20;
/** S3 can take minutes to join the parts of a large file. */
const JOINING_PATIENCE = 10;

/** Doubles every 1,000 parts, so that S3's 10,000 parts hold 8 TiB and none passes its 5 GiB. */
export function partSize(partNumber: number, firstBytes: number): number {
  return firstBytes * 2 ** Math.floor((partNumber - 1) / 1000);
}

/** One PUT for a file that fits a part. Otherwise parts go up while the caller fills the next. */
export class S3Writer implements FileWriter {
  private readonly object: { Bucket: string; Key: string };
  private readonly Metadata = { [WRITER_TAG]: randomUUID() };
  private readonly encryption: EncryptionRequest;
  private readonly parts: CompletedPart[] = [];
  /** These never reject: a failure goes to `failure`. */
  private readonly inFlight = new Set<Promise<void>>();
  private readonly spareBuffers: Buffer[] = [];
  private writes: Promise<void> = Promise.resolve();
  private buffer: Buffer | undefined;
  private filled = 0;
  private size = 0;
  private uploadId: string | undefined;
  private startTries = 0;
  private failure: Error | undefined;
  private state: "writing" | "publishing" | "finished" = "writing";

  constructor(
    private readonly s3: S3Requests,
    private readonly location: string,
  ) {
    this.object = objectAt(location);
    this.encryption = encryptionFor(location, s3.settings);
  }

  write(bytes: Uint8Array): Promise<void> {
    // Chained, so that writes keep their order and a failed one also fails `finish`.
    this.writes = this.writes.then(() => this.append(bytes));
    return this.writes;
  }

  async finish(): Promise<number> {
    try {
      await this.writes;
      if (this.uploadId) await this.sendPart();
      await Promise.all(this.inFlight);
      if (this.failure) throw this.failure;
      this.state = "publishing";
      await this.publish();
    } catch (error) {
      await this.abort().catch(() => {});
      throw error;
    }
    this.state = "finished";
    this.releaseBuffers();
    // The file is whole, so a stray upload that stays costs only storage.
    await this.abortStrayUploads().catch(() => {});
    return this.size;
  }

  async abort(): Promise<void> {
    if (this.state === "finished") return;
    this.failure ??= new Error(`The upload of ${this.location} was aborted.`);
    // A part that lands after the abort would stay.
    await this.writes.catch(() => {});
    await Promise.all(this.inFlight);
    this.releaseBuffers();
    if (this.uploadId) await abortUpload(this.s3, this.location, this.uploadId);
    this.uploadId = undefined;
    if (this.state === "publishing" && (await this.isPublished())) await removeObject(this.s3, this.location);
    this.state = "writing";
    await this.abortStrayUploads();
  }

  private async append(bytes: Uint8Array): Promise<void> {
    for (let done = 0; done < bytes.length;) {
      if (this.failure) throw this.failure;
      if (this.filled === this.buffer?.length) await this.sendPart();
      this.buffer ??= this.takeBuffer();
      const count = Math.min(bytes.length - done, this.buffer.length - this.filled);
      this.buffer.set(bytes.subarray(done, done + count), this.filled);
      this.filled += count;
      this.size += count;
      done += count;
    }
  }

  private takeBuffer(): Buffer {
    const wanted = partSize(this.parts.length + 1, this.s3.tuning.partBytes);
    const spare = this.spareBuffers.pop();
    return spare?.length === wanted ? spare : Buffer.allocUnsafeSlow(wanted);
  }

  private releaseBuffers(): void {
    this.buffer = undefined;
    this.spareBuffers.length = 0;
  }

  /** Resolves once the part is on its way. */
  private async sendPart(): Promise<void> {
    this.uploadId ??= await this.startUpload();
    while (this.inFlight.size >= this.s3.tuning.partsInFlight) await Promise.race(this.inFlight);
    const { buffer, uploadId: UploadId } = this;
    if (this.failure) throw this.failure;
    if (!buffer) return;
    const Body = buffer.subarray(0, this.filled);
    const part: CompletedPart = { PartNumber: this.parts.length + 1 };
    this.parts.push(part);
    this.buffer = undefined;
    this.filled = 0;

    const sending: Promise<void> = this.s3
      .send(this.writing(1 + Body.length / BYTES_A_SPELL), ({ options }) =>
        this.s3.client.uploadPart({ ...this.object, UploadId, PartNumber: part.PartNumber, Body }, options),
      )
      .then(
        ({ ETag }) => {
          part.ETag = ETag;
          this.spareBuffers.push(buffer);
        },
        (error: Error) => void (this.failure ??= error),
      )
      .finally(() => this.inFlight.delete(sending));
    this.inFlight.add(sending);
  }

  private async startUpload(): Promise<string> {
    return this.s3.send(this.writing(), async ({ options }) => {
      this.startTries++;
      const upload = { ...this.object, ...this.encryption, Metadata: this.Metadata };
      const { UploadId } = await this.s3.client.createMultipartUpload(upload, options);
      if (!UploadId) throw new Error("the answer names no upload");
      return UploadId;
    });
  }

  /** A start whose reply was lost made an upload whose id we never learnt. */
  private async abortStrayUploads(): Promise<void> {
    if (this.startTries > 1) await abortUploadsOf(this.s3, this.location);
  }

  private async publish(onlyIfNew = true): Promise<void> {
    const { s3 } = this;
    const { uploadId: UploadId, Metadata } = this;
    const object = { ...this.object, ...(onlyIfNew && { IfNoneMatch: "*" }) };
    const Body = this.buffer?.subarray(0, this.filled) ?? Buffer.alloc(0);
    const request = ({ options }: S3Attempt): Promise<unknown> =>
      UploadId
        ? s3.client.completeMultipartUpload({ ...object, UploadId, MultipartUpload: { Parts: this.parts } }, options)
        : s3.client.putObject({ ...object, ...this.encryption, Metadata, Body }, options);
    try {
      await this.s3.send(this.writing(UploadId ? JOINING_PATIENCE : 1 + Body.length / BYTES_A_SPELL), request);
    } catch (error) {
      const { status, code } = error as S3Failure;
      // Some servers have no conditional writes. There, only the random name keeps files apart.
      if (onlyIfNew && (status === 501 || code === "NotImplemented")) return this.publish(false);
      // These are also what a second try hears when the first succeeded and its reply was lost.
      if (!((status === 412 || status === 404) && (await this.isPublished()))) throw error;
    }
  }

  private async isPublished(): Promise<boolean> {
    const found = await unlessMissing(
      this.s3.send({ action: `check ${this.location}`, permission: "s3:GetObject" }, ({ options }) =>
        this.s3.client.headObject(this.object, options),
      ),
    );
    return found?.Metadata?.[WRITER_TAG] === this.Metadata[WRITER_TAG] && found.ContentLength === this.size;
  }

  private writing(timeoutFactor = 1): Purpose {
    const usesKms = this.encryption.ServerSideEncryption?.startsWith("aws:kms");
    const permission = usesKms ? "s3:PutObject, and kms:GenerateDataKey and kms:Decrypt on the key" : "s3:PutObject";
    return { action: `write ${this.location}`, permission, timeoutFactor };
  }
}

/** Aborts every open upload of exactly this object. */
export async function abortUploadsOf(s3: S3Requests, location: string): Promise<void> {
  const { Bucket, Key } = objectAt(location);
  const purpose = { action: `look for unfinished uploads of ${location}`, permission: "s3:ListBucketMultipartUploads" };
  // The key sorts before all others that start with it, and one writer leaves far fewer uploads than a page holds.
  const { Uploads = [] } = await s3.send(purpose, ({ options }) =>
    s3.client.listMultipartUploads({ Bucket, Prefix: Key }, options),
  );
  for (const upload of Uploads) {
    if (upload.Key === Key && upload.UploadId) await abortUpload(s3, location, upload.UploadId);
  }
}

async function abortUpload(s3: S3Requests, location: string, UploadId: string): Promise<void> {
  const purpose = { action: `abort the upload of ${location}`, permission: "s3:AbortMultipartUpload" };
  await unlessMissing(
    s3.send(purpose, ({ options }) => s3.client.abortMultipartUpload({ ...objectAt(location), UploadId }, options)),
  );
}
