import type { Readable } from "node:stream";
import type { HeadObjectOutput, S3ServiceException } from "@aws-sdk/client-s3";
import { groupBy } from "../../../util/collections.js";
import { PermanentError } from "../../../util/errors.js";
import { bufferForRange, Download } from "../range.js";
import type {
  Caveat,
  FailedRemoval,
  FileReader,
  FileWriter,
  ListedFile,
  S3Access,
  StorageSettings,
  Store,
} from "../store.js";
import type { Tuning } from "../timeouts.js";
import { caveatsOf } from "./caveats.js";
import { listObjects } from "./list.js";
import { removeObjects } from "./remove.js";
import { objectAt, S3Requests, unlessMissing } from "./requests.js";
import { abortUploadsOf, S3Writer } from "./writer.js";

/** Files on S3. It takes and gives locations, not paths: see paths.ts. */
export class S3Store implements Store {
  private readonly buckets = new Map<string, S3Requests>();

  constructor(
    private readonly settings: StorageSettings,
    private readonly tuning: Tuning,
  ) {}

  async open(location: string): Promise<FileReader> {
    const { ContentLength = 0, ETag } = await this.head(location);
    return new S3Reader(this.bucketOf(location), location, ContentLength, ETag);
  }

  async size(location: string): Promise<number | undefined> {
    return (await unlessMissing(this.head(location)))?.ContentLength;
  }

  async identify(location: string): Promise<string> {
    return location;
  }

  async create(location: string): Promise<FileWriter> {
    return new S3Writer(this.bucketOf(location), location);
  }

  list(folder: string): AsyncIterable<ListedFile> {
    return listObjects(this.bucketOf(folder), folder);
  }

  async remove(locations: readonly string[]): Promise<FailedRemoval[]> {
    const failures: FailedRemoval[] = [];
    for (const [bucket, own] of groupBy(locations, (location) => objectAt(location).Bucket)) {
      failures.push(...(await removeObjects(this.bucketOf(`s3://${bucket}`), bucket, own)));
    }
    return failures;
  }

  abortUnfinished(location: string): Promise<void> {
    return abortUploadsOf(this.bucketOf(location), location);
  }

  caveats(location: string): Promise<Caveat[]> {
    return caveatsOf(this.bucketOf(location), location);
  }

  async servers(location: string): Promise<URL[]> {
    const s3 = this.bucketOf(location);
    if (!s3.access) await this.size(location).catch(() => undefined);
    return s3.access ? [s3.access.address] : [];
  }

  /** The server's answer may change how the bucket is addressed, so it is asked first. */
  async s3Access(location: string): Promise<S3Access | undefined> {
    await this.size(location);
    return this.bucketOf(location).access;
  }

  close(): void {
    for (const s3 of this.buckets.values()) s3.close();
  }

  private bucketOf(location: string): S3Requests {
    const { Bucket } = objectAt(location);
    let s3 = this.buckets.get(Bucket);
    if (!s3) {
      const { buckets = {} } = this.settings;
      s3 = new S3Requests(Bucket, Object.hasOwn(buckets, Bucket) ? buckets[Bucket]! : this.settings, this.tuning);
      this.buckets.set(Bucket, s3);
    }
    return s3;
  }

  private head(location: string): Promise<HeadObjectOutput> {
    const s3 = this.bucketOf(location);
    const object = objectAt(location);
    const purpose = { action: `read ${location}`, permission: "s3:GetObject and s3:ListBucket" };
    return s3.send(purpose, async ({ options }) => {
      try {
        return await s3.client.headObject(object, options);
      } catch (error) {
        // The answer to a HEAD has no body to say why it was refused. That to a GET has.
        const status = (error as S3ServiceException).$metadata?.httpStatusCode;
        if (status !== 400 && status !== 403) throw error;
        const { Body } = await s3.client.getObject({ ...object, Range: "bytes=0-0" }, options);
        (Body as Readable).destroy();
        return s3.client.headObject(object, options);
      }
    });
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
    const download = new Download(bufferForRange(this.location, this.size, offset, length, into));
    const purpose = { action: `read ${this.location}`, permission: "s3:GetObject" };
    await this.s3.send(purpose, async ({ options, progress }) => {
      const { done } = download;
      if (done === length) return;
      const range = `${offset + done}-${offset + length - 1}`;
      const answer = await this.s3.client.getObject({ ...objectAt(this.location), Range: `bytes=${range}` }, options);
      await download.receive(answer.Body as Readable, { signal: options.abortSignal, progress }, () => {
        if (this.etag && answer.ETag && answer.ETag !== this.etag) {
          throw new PermanentError(
            `${this.location} was replaced while Dredge was reading it. Find what overwrites it.`,
          );
        }
        const sent = answer.ContentRange ?? `bytes 0-${(answer.ContentLength ?? 0) - 1}/`;
        if (!sent.startsWith(`bytes ${range}/`)) throw new Error(`asked for bytes ${range}, and got ${sent}`);
      });
    });
    return download.bytes;
  }

  async close(): Promise<void> {}
}
