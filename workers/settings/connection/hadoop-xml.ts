/** Reads one of Hadoop's XML files. Nothing is fetched and no entity is expanded. No error quotes the file, which holds keys. */
import { isUtf8 } from "node:buffer";
import { readFileSync, realpathSync, statSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { parseXml, XmlElement, XmlError } from "@rgrove/parse-xml";
import { messageOf, UsageError } from "../../../util/errors.js";

export interface SiteProperty {
  name: string;
  /** Undefined for an empty element, which leaves an earlier value standing. */
  value: string | undefined;
  isFinal: boolean;
  /** Such as "/etc/hadoop/core-site.xml, line 12". */
  place: string;
}

/** A cluster manager's largest files have some 100 kB. */
const LARGEST_FILE = 4 << 20;
const MOST_FILES = 64;

/** The file's properties in order, with those of the files that it includes. Undefined if there is no such file. */
export function readSiteFile(file: string): SiteProperty[] | undefined {
  return readIncluding(file, [], { files: 0 });
}

function readIncluding(file: string, within: string[], count: { files: number }): SiteProperty[] | undefined {
  const bytes = readBounded(file);
  if (!bytes) return undefined;
  const chain = [...within, realpathSync(file)];
  if (new Set(chain).size < chain.length) throw new UsageError(`${file} includes itself. Remove that include.`);
  if (++count.files > MOST_FILES) throw new UsageError(`${chain[0]} includes more than ${MOST_FILES} files.`);
  const text = decode(bytes, file);
  const lineAt = lineCounter(text);

  const propertiesIn = (element: XmlElement): SiteProperty[] => {
    const place = `${file}, line ${lineAt(element.start)}`;
    if (localName(element) === "property") return readProperty(element, place);
    if (localName(element) !== "include") return childrenOf(element).flatMap(propertiesIn);
    const target = includedFile(element.attributes.href?.trim() ?? "", file, place);
    const fallback = childrenOf(element, "fallback")[0];
    const included = readIncluding(target, chain, count) ?? (fallback && propertiesIn(fallback));
    if (!included) throw new UsageError(`${place}: it includes ${target}, and there is no such file.`);
    return included;
  };
  const root = parse(text, file);
  if (!within.length && localName(root) !== "configuration") {
    throw new UsageError(`${file} is not a Hadoop configuration: its root must be <configuration>.`);
  }
  return propertiesIn(root);
}

function readBounded(file: string): Buffer | undefined {
  try {
    const facts = statSync(file);
    if (!facts.isFile()) throw new Error("it is not a plain file");
    if (facts.size > LARGEST_FILE) throw new Error(`it is larger than ${LARGEST_FILE >> 20} MiB`);
    return readFileSync(file);
  } catch (error) {
    const { code } = error as NodeJS.ErrnoException;
    if (code === "ENOENT" || code === "ENOTDIR") return undefined;
    throw new UsageError(`Cannot read ${file}: ${code === "EACCES" ? "permission denied" : messageOf(error)}.`);
  }
}

/** By the byte-order mark, else by the zero bytes of UTF-16, else by the declaration. What does not decode becomes U+FFFD. */
function decode(bytes: Buffer, file: string): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe0000|0000|..000000)/.test(start)) throw new UsageError(`${file} is UTF-32. Save it as UTF-8.`);
  if (/^(fffe|..00)/.test(start)) return new TextDecoder("utf-16le").decode(bytes);
  if (/^(feff|00)/.test(start)) return new TextDecoder("utf-16be").decode(bytes);
  const declared = /^\s*<\?xml[^>]*encoding\s*=\s*["']([\w.:-]+)/.exec(bytes.toString("latin1", 0, 200))?.[1];
  // An editor that converts a file leaves its declaration as it was, and a legacy code page is hardly ever valid UTF-8.
  if (!declared || /^utf/i.test(declared) || isUtf8(bytes)) return new TextDecoder().decode(bytes);
  try {
    return new TextDecoder(declared).decode(bytes);
  } catch {
    throw new UsageError(`${file} declares the encoding ${declared}, which is unknown here. Save it as UTF-8.`);
  }
}

function parse(text: string, file: string): XmlElement {
  // Templates leave blank lines before the declaration, and old Windows tools end a file with Ctrl-Z.
  const blanked = text.replace(/^[\s\ufeff]*<\?xml\s[^>]*>/, (head) => head.replaceAll(/[^\r\n]/g, " "));
  try {
    return parseXml(blanked.endsWith("\x1a") ? blanked.slice(0, -1) : blanked, { includeOffsets: true }).root!;
  } catch (error) {
    if (!(error instanceof XmlError)) throw new UsageError(`${file} is nested too deeply to be read.`);
    // The rest of the message can quote a secret.
    const [reason = ""] = error.message.split(/:| for element| \(line/);
    const fix = /entity|reference/i.test(reason) ? " Write & as &amp;. Dredge expands no entities of a DOCTYPE." : "";
    throw new UsageError(`${file}, line ${error.line}: this is not well-formed XML (${reason}).${fix}`);
  }
}

/** Elements come in order, so the text is passed over once. */
function lineCounter(text: string): (offset: number) => number {
  let line = 1;
  let at = 0;
  return (offset) => {
    for (; at < offset; at++) if (text[at] === "\n" || (text[at] === "\r" && text[at + 1] !== "\n")) line++;
    return line;
  };
}

function localName({ name }: XmlElement): string {
  return name.slice(name.indexOf(":") + 1);
}

function childrenOf({ children }: XmlElement, name?: string): XmlElement[] {
  return children.filter((child) => child instanceof XmlElement).filter((child) => !name || localName(child) === name);
}

function readProperty(element: XmlElement, place: string): SiteProperty[] {
  const field = (name: string): string | undefined =>
    childrenOf(element, name).at(-1)?.text || element.attributes[name] || undefined;
  const name = withoutSpaces(field("name") ?? "");
  return name ? [{ name, value: field("value"), isFinal: field("final")?.trim() === "true", place }] : [];
}

/** Also the invisible characters that come along when text is pasted. */
export function withoutSpaces(text: string): string {
  return text.replaceAll("\u200b", "").trim();
}

function includedFile(href: string, from: string, place: string): string {
  if (!href) throw new UsageError(`${place}: the include has no href.`);
  if (!/^[a-z][a-z0-9+.-]*:/i.test(href)) return resolve(dirname(from), href);
  try {
    return fileURLToPath(href);
  } catch {
    throw new UsageError(
      `${place}: the include is not of a local file, and Dredge fetches nothing. Copy the file here.`,
    );
  }
}
