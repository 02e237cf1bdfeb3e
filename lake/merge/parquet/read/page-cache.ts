/** Counts the decompressed pages of all columns. Past its limit, it drops those that no cursor is on. */
import type { PageContent } from "./page-content.js";

export interface Cached {
  content: PageContent | undefined;
  /** Its place among the idle pages. */
  link: Link | undefined;
}

interface Link {
  page?: Cached;
  older: Link;
  newer: Link;
}

export class PageCache {
  private bytes = 0;
  /** Two rings. A page that the row choice has read is soon needed for the output, so it outlasts the others. */
  private readonly others = emptyRing();
  private readonly keys = emptyRing();

  constructor(private readonly limit: number) {}

  hasRoom(bytes: number): boolean {
    return this.bytes + bytes <= this.limit;
  }

  /** Columns take turns, so the page that fell idle last is needed last, and goes first. */
  makeRoom(bytes: number): void {
    for (const ring of [this.others, this.keys]) {
      while (!this.hasRoom(bytes) && ring.older.page) this.drop(ring.older.page);
    }
  }

  add(page: Cached, content: PageContent): void {
    page.content = content;
    this.bytes += content.size;
  }

  markIdle(page: Cached, isKey: boolean): void {
    const ring = isKey ? this.keys : this.others;
    page.link = { page, older: ring.older, newer: ring };
    ring.older.newer = page.link;
    ring.older = page.link;
    this.makeRoom(0);
  }

  markBusy(page: Cached): void {
    if (!page.link) return;
    const { older, newer } = page.link;
    older.newer = newer;
    newer.older = older;
    page.link = undefined;
  }

  drop(page: Cached): void {
    this.markBusy(page);
    this.bytes -= page.content?.size ?? 0;
    page.content?.free();
    page.content = undefined;
  }
}

/** Its one link holds no page. The newest page is `older` than it. */
function emptyRing(): Link {
  const ring = {} as Link;
  ring.older = ring;
  ring.newer = ring;
  return ring;
}
