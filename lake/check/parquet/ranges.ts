/** The bytes of one file. What is known to be needed is fetched beforehand, in few requests. */
import { inParallel } from "../../../util/concurrency.js";
import { isRemote } from "../../paths.js";
import type { FileReader, Store } from "../../storage/store.js";

export interface Span {
  start: number;
  end: number;
}

/** A request among several at once costs about as much as this many bytes. With more, a wide file is fetched whole. */
const WORTH_SKIPPING = { local: 32 * 2 ** 10, remote: 128 * 2 ** 10 };
const REQUESTS_AT_ONCE = 8;

export class Ranges {
  private reader?: Promise<FileReader>;
  private readonly held = { metadata: [] as Piece[], pages: [] as Piece[] };

  constructor(
    private readonly store: Store,
    private readonly path: string,
  ) {}

  async size(): Promise<number> {
    return (await this.open()).size;
  }

  /** Replaces the pages, or adds to the metadata, that it holds. */
  async fetch(spans: Span[], as: "metadata" | "pages"): Promise<void> {
    const missing = spans.filter((span) => !within(this.held.metadata, span)).sort((a, b) => a.start - b.start);
    const gap = isRemote(this.path) ? WORTH_SKIPPING.remote : WORTH_SKIPPING.local;
    const joined: Span[] = [];
    for (const { start, end } of missing) {
      const last = joined.at(-1);
      if (last && start <= last.end + gap) last.end = Math.max(last.end, end);
      else joined.push({ start, end });
    }
    if (as === "pages") this.held.pages = [];
    await inParallel(joined, REQUESTS_AT_ONCE, async (span) => {
      this.held[as].push({ start: span.start, bytes: await this.request(span) });
    });
  }

  /** Of a span that was fetched. */
  bytesOf(span: Span): Buffer {
    return this.find(span)!;
  }

  /** It may use `buffer`. */
  async read(span: Span, buffer?: Buffer): Promise<Buffer> {
    return this.find(span) ?? this.request(span, buffer);
  }

  dropPages(): void {
    this.held.pages = [];
  }

  async close(): Promise<void> {
    const { reader } = this;
    this.reader = undefined;
    this.held.metadata = [];
    await (await reader)?.close();
  }

  private find(span: Span): Buffer | undefined {
    return within(this.held.metadata, span) ?? within(this.held.pages, span);
  }

  private open(): Promise<FileReader> {
    return (this.reader ??= this.store.open(this.path));
  }

  private async request({ start, end }: Span, buffer?: Buffer): Promise<Buffer> {
    const into = buffer && buffer.length >= end - start ? buffer : undefined;
    const bytes = await (await this.open()).read(start, end - start, into);
    return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  }
}

export function cutUp({ start, end }: Span, bytes: number): Span[] {
  return Array.from({ length: Math.ceil((end - start) / bytes) }, (_, index) => ({
    start: start + index * bytes,
    end: Math.min(end, start + (index + 1) * bytes),
  }));
}

/** Neighbours become one span of up to this many bytes. */
export function joinUp<Part extends Span>(parts: Part[], bytes: number): (Span & { parts: Part[] })[] {
  const joined: (Span & { parts: Part[] })[] = [];
  for (const part of parts.toSorted((a, b) => a.start - b.start)) {
    const last = joined.at(-1);
    if (!last || part.end - last.start > bytes) joined.push({ start: part.start, end: part.end, parts: [part] });
    else {
      last.end = Math.max(last.end, part.end);
      last.parts.push(part);
    }
  }
  return joined;
}

interface Piece {
  start: number;
  bytes: Buffer;
}

function within(pieces: Piece[], { start, end }: Span): Buffer | undefined {
  const piece = pieces.find((each) => each.start <= start && end <= each.start + each.bytes.length);
  return piece?.bytes.subarray(start - piece.start, end - piece.start);
}
