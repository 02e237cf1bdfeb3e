import { isUtf8 } from "node:buffer";
import { readFileSync } from "node:fs";
import { messageOf, UsageError } from "./errors.js";

export interface Property {
  key: string;
  value: string;
  /** Where it starts, from 1. */
  line: number;
  /** The value stands between bare quotes. Java keeps them as part of it, which its author may not have meant. */
  quoted?: true;
}

/** Stands for each byte that is not UTF-8. No valid text can hold it. */
const UNDECODED = "\udfff";
/** Also the invisible characters that come along when text is pasted. */
const SPACE = String.raw`[\s\u200b]`;
const LEADING_SPACE = new RegExp(`^${SPACE}+`);
const IS_SPACE = new RegExp(SPACE);
const ESCAPES: Record<string, string> = { t: "\t", n: "\n", r: "\r", f: "\f" };

/**
 * Reads a file by the rules of `java.util.Properties`, which Spark's spark-defaults.conf also follows. Unlike Java,
 * it detects the encoding, and drops spaces at the end of a value unless they are escaped. Entries come in the
 * file's order; of two with one key, the later is meant. No error quotes the file, which holds passwords.
 */
export function readProperties(file: string): Property[] {
  let bytes: Buffer;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    const reasons: Record<string, string> = {
      ENOENT: "there is no such file",
      EISDIR: "it is a folder. Name the properties file itself",
      EACCES: "permission denied",
    };
    const reason = reasons[(error as NodeJS.ErrnoException).code ?? ""] ?? messageOf(error);
    throw new UsageError(`Cannot read ${file}: ${reason}.`);
  }
  return parseProperties(bytes, file);
}

export function parseProperties(bytes: Buffer, file: string): Property[] {
  const properties: Property[] = [];
  for (const { text, line } of logicalLines(decode(bytes, file))) {
    const fail = (problem: string): never => {
      throw new UsageError(`${file}, line ${line}: ${problem}`);
    };
    if (/\p{Surrogate}/u.test(text)) fail("this is not UTF-8, and its code page is unknown. Save the file as UTF-8.");
    if (text.includes("\0")) fail("this is not text. Save the file as plain UTF-8 text.");
    const [key, value] = splitEntry(text);
    if (/[＝：]/.test(key) || new RegExp(`^${SPACE}+[＝：]`).test(text.slice(key.length))) {
      fail("the key is followed by a full-width ＝ or ：. Type a plain = instead.");
    }
    const quoted = /^["'“‘].*["'”’]$/s.test(value);
    properties.push({ key: unescape(key, fail), value: unescape(value, fail), line, ...(quoted && { quoted }) });
  }
  return properties;
}

function decode(bytes: Buffer, file: string): string {
  const start = bytes.toString("hex", 0, 4);
  if (/^(fffe0000|0000feff)/.test(start)) throw new UsageError(`${file} is UTF-32. Save it as UTF-8.`);
  // Without a mark, UTF-16 shows in the zero halves of its ASCII characters.
  const zeros = [0, 1].map((half) => bytes.filter((byte, index) => byte === 0 && index % 2 === half).length);
  const [evenZeros = 0, oddZeros = 0] = zeros;
  const marked = /^(fffe|feff)/.test(start);
  if (marked || Math.abs(evenZeros - oddZeros) > bytes.length / 8) {
    // What `echo >>` adds to such a file is single bytes, which would read as CJK text.
    const hasPlainTail = /[ -~]{8}\r?\n$/.test(bytes.toString("latin1", Math.max(0, bytes.length - 10)));
    if (bytes.length % 2 || hasPlainTail) {
      throw new UsageError(`${file} is UTF-16 in part, or is cut short. Save it as UTF-8.`);
    }
    const bigEndian = marked ? start.startsWith("feff") : evenZeros > oddZeros;
    return (bigEndian ? Buffer.from(bytes).swap16() : bytes).toString("utf16le");
  }
  // Line by line, so that a comment in a legacy code page does no harm.
  return bytes.toString("latin1").replaceAll(/[^\r\n]+/g, (raw) => {
    const line = Buffer.from(raw, "latin1");
    return isUtf8(line) ? line.toString() : line.toString().replaceAll("\ufffd", UNDECODED);
  });
}

/** Drops comments and blank lines, and joins each line that ends in a backslash to the next. */
function* logicalLines(text: string): Generator<{ text: string; line: number }> {
  let joined = "";
  let line = 0;
  // Old Windows tools end a file with Ctrl-Z.
  const lines = (text.endsWith("\x1a") ? text.slice(0, -1) : text).split(/\r\n|\r|\n/);
  for (const [index, natural] of lines.entries()) {
    const rest = natural.replace(LEADING_SPACE, "");
    if (!joined) {
      if (/^[#!]/.test(rest)) continue;
      line = index + 1;
    }
    const continues = isEscaped(rest, rest.length);
    joined += continues ? rest.slice(0, -1) : rest;
    if (continues && index < lines.length - 1) continue;
    if (joined) yield { text: joined, line };
    joined = "";
  }
}

function isEscaped(text: string, index: number): boolean {
  let backslashes = 0;
  while (text[index - 1 - backslashes] === "\\") backslashes++;
  return backslashes % 2 === 1;
}

/** The key ends at the first `=`, `:` or space that is not escaped. */
function splitEntry(text: string): [key: string, value: string] {
  let end = text.length;
  while (IS_SPACE.test(text.charAt(end - 1)) && !isEscaped(text, end - 1)) end--;
  let keyEnd = 0;
  while (keyEnd < end && !/[=:]/.test(text.charAt(keyEnd)) && !IS_SPACE.test(text.charAt(keyEnd))) {
    keyEnd += text[keyEnd] === "\\" ? 2 : 1;
  }
  const value = text.slice(keyEnd, end).replace(LEADING_SPACE, "").replace(/^[=:]/, "").replace(LEADING_SPACE, "");
  return [text.slice(0, keyEnd), value];
}

function unescape(text: string, fail: (problem: string) => never): string {
  return text.replaceAll(/\\(?:u([0-9a-fA-F]{4})|(.))/gs, (_, hex: string | undefined, letter: string) => {
    if (hex) return String.fromCharCode(parseInt(hex, 16));
    if (letter === "u") fail("\\u must be followed by four hexadecimal digits. For a backslash itself, write \\\\.");
    return ESCAPES[letter] ?? letter;
  });
}
