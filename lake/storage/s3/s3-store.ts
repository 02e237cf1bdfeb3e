import type { Readable } from "node:stream";
import type { HeadObjectOutput } from "@aws-sdk/client-s3";
import { Refusal } from "../../../policy/refusal.js";
import { bufferForRange } from "../range.js";
import type { FailedRemoval, FileReader, FileWriter, ListedFile, StorageSettings, Store } from "../store.js";
import { removeObjects } from "./remove.js";
import { objectAt, S3Requests, type S3Tuning, unlessMissing } from "./requests.js";
import { abortUploadsOf, S3Writer } from "./writer.js";

/** Files on S3. It takes and gives locations, not paths: see paths.ts. */
export class S3Store implements Store {
  private readonly s3: S3Requests;

  constructor(settings: StorageSettings, tuning: Partial<S3Tuning>) {
    this.s3 = new S3Requests(settings, tuning);
  }

  async open(location: string): Promise<FileReader> {
    const { ContentLength = 0, ETag } = await this.head(location);
    return new S3Reader(this.s3, location, ContentLength, ETag);
  }

  async size(location: string): Promise<number | undefined> {
    return (await unlessMissing(this.head(location)))?.ContentLength;
  }

  async identify(location: string): Promise<string> {
    return location;
  }

  async create(location: string): Promise<FileWriter> {
    return new S3Writer(this.s3, location);
  }

  async *list(folder: string): AsyncIterable<ListedFile> {
    const { Bucket, Key } = objectAt(folder);
    // Without the slash, `t` would also list `t2`.
    const Prefix = Key && `${Key}/`;
    let ContinuationToken: string | undefined;
    do {
      const page = await this.s3.send({ action: `list ${folder}`, permission: "s3:ListBucket" }, ({ options }) =>
        this.s3.client.listObjectsV2({ Bucket, Prefix, ContinuationToken }, options),
      );
      for (const { Key = "", Size = 0, LastModified } of page.Contents ?? []) {
        // A key that ends in a slash marks a folder. A file of unknown age counts as new, which keeps it.
        if (!Key.startsWith(Prefix) || Key.endsWith("/")) continue;
        yield { path: `s3://${Bucket}/${Key}`, size: Size, modifiedAt: LastModified?.getTime() ?? Date.now() };
      }
      ContinuationToken = page.IsTruncated ? page.NextContinuationToken : undefined;
      if (page.IsTruncated && !ContinuationToken) throw new Error(`The listing of ${folder} broke off.`);
    } while (ContinuationToken);
  }

  remove(locations: readonly string[]): Promise<FailedRemoval[]> {
    return removeObjects(this.s3, locations);
  }

  abortUnfinished(location: string): Promise<void> {
    return abortUploadsOf(this.s3, location);
  }

  close(): void {
    this.s3.client.destroy();
  }

  private head(location: string): Promise<HeadObjectOutput> {
    const purpose = { action: `read ${location}`, permission: "s3:GetObject and s3:ListBucket" };
    return this.s3.send(purpose, ({ options }) => this.s3.client.headObject(objectAt(location), options));
  }
}

class S3Reader implements FileReader {
  constructor(
    private readonly s3: S3Requests,
    private readonly location: string,
    readonly size: number,
    private readonly etag: string | undefined,
  ) {}

  /** A body that breaks off is resumed where it broke. */
  async read(offset: number, length: number, into?: Uint8Array): Promise<Uint8Array> {
    const bytes = bufferForRange(this.location, this.size, offset, length, into);
    const purpose = { action: `read ${this.location}`, permission: "s3:GetObject" };
    let done = 0;
    await this.s3.send(purpose, async ({ options, progress }) => {
      if (done === length) return;
      const range = `${offset + done}-${offset + length - 1}`;
      const answer = await this.s3.client.getObject({ ...objectAt(this.location), Range: `bytes=${range}` }, options);
      const body = answer.Body as Readable;
      try {
        if (this.etag && answer.ETag && answer.ETag !== this.etag) {
          throw new Refusal(`${this.location} was replaced while Dredge was reading it. Find what overwrites it.`);
        }
        const sent = answer.ContentRange ?? `bytes 0-${(answer.ContentLength ?? 0) - 1}/`;
        if (!sent.startsWith(`bytes ${range}/`)) throw new Error(`asked for bytes ${range}, and got ${sent}`);
        for await (const chunk of body as AsyncIterable<Buffer>) {
          // A try that has timed out must not write beside the next.
          options.abortSignal.throwIfAborted();
          bytes.set(chunk, done);
          done += chunk.length;
          progress();
        }
      } finally {
        if (!body.readableEnded) body.destroy();
      }
      if (done < length) throw new Error(`got ${done} of ${length} bytes`);
    });
    return bytes;
  }

  async close(): Promise<void> {}
}
