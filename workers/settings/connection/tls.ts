import { createPrivateKey, X509Certificate } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";
import { type ConnectionOptions, createSecureContext } from "node:tls";
import { messageOf, UsageError } from "../../../util/errors.js";

export type Transport = ConnectionOptions | false;

const MODES = ["disable", "allow", "prefer", "require", "verify-ca", "verify-full"];
const LIBPQ_FACTORY = "org.postgresql.ssl.LibPQFactory";
const NON_VALIDATING_FACTORY = "org.postgresql.ssl.NonValidatingFactory";
const SYSTEM_FACTORY = "org.postgresql.ssl.DefaultJavaSSLFactory";

/** The ways to connect that the URL's options allow, in the order in which the JDBC driver would try them. */
export function transportsFor(options: Map<string, string>, host: string, env: NodeJS.ProcessEnv): Transport[] {
  const mode = modeOf(options);
  if (options.get("gssencmode") === "require" || options.get("channelbinding") === "require") {
    throw new UsageError("Dredge cannot insist on gssEncMode or channelBinding. Use sslmode=verify-full instead.");
  }
  if (mode === "disable") return [false];
  const factory = options.get("sslfactory") ?? LIBPQ_FACTORY;
  if (![LIBPQ_FACTORY, NON_VALIDATING_FACTORY, SYSTEM_FACTORY].includes(factory)) {
    throw new UsageError(
      "The database URL's sslfactory is a Java class that Dredge cannot run. Use sslrootcert instead.",
    );
  }

  const files = new TlsFiles(options, join(env.HOME ?? homedir(), ".postgresql"));
  const verifies = factory === SYSTEM_FACTORY || (mode.startsWith("verify") && factory !== NON_VALIDATING_FACTORY);
  const tls: ConnectionOptions = {
    // The driver passes on a host's name but not an address, which would then be checked as "localhost".
    host,
    rejectUnauthorized: verifies,
    ...(verifies && factory === LIBPQ_FACTORY && files.authorities()),
    ...(mode !== "verify-full" && { checkServerIdentity: () => undefined }),
    ...files.identity(),
  };
  if (mode === "allow") return [false, tls];
  return mode === "prefer" ? [tls, false] : [tls];
}

function modeOf(options: Map<string, string>): string {
  const ssl = options.get("ssl")?.trim().toLowerCase();
  if (ssl !== undefined && !["", "true", "false"].includes(ssl)) {
    throw new UsageError("The database URL's ssl must be true or false. For more choice, use sslmode.");
  }
  const mode =
    options.get("sslmode")?.trim().toLowerCase() ?? (ssl === "" || ssl === "true" ? "verify-full" : "prefer");
  if (!MODES.includes(mode)) throw new UsageError(`The database URL's sslmode must be one of ${MODES.join(", ")}.`);
  return mode;
}

class TlsFiles {
  constructor(
    private readonly options: Map<string, string>,
    private readonly defaultFolder: string,
  ) {}

  /** With no file, Node's own list of authorities applies. */
  authorities(): ConnectionOptions {
    if (this.options.get("sslrootcert") === "system") return {};
    return { ca: this.read("sslrootcert", "root.crt", certificatesAsPem) };
  }

  identity(): ConnectionOptions {
    const passphrase = this.options.get("sslpassword");
    if (/\.(p12|pfx)$/i.test(this.options.get("sslkey") ?? "")) {
      const pfx = this.read("sslkey", "", (bytes) => {
        createSecureContext({ pfx: bytes, passphrase });
        return bytes;
      });
      return { pfx, passphrase };
    }
    const cert = this.read("sslcert", "postgresql.crt", certificatesAsPem);
    if (!cert) return {};
    // The JDBC driver wants the key in DER, and Node's TLS in PEM.
    const key = this.read("sslkey", "postgresql.pk8", (bytes) =>
      createPrivateKey({ key: bytes, passphrase, ...(!isPem(bytes) && { format: "der", type: "pkcs8" }) }).export({
        format: "pem",
        type: "pkcs8",
      }),
    );
    if (!key && this.options.has("sslcert")) throw new UsageError("The database URL has sslcert, so it needs sslkey.");
    return key ? { cert, key } : {};
  }

  private read<T>(option: string, defaultName: string, convert: (bytes: Buffer) => T): T | undefined {
    const named = this.options.get(option);
    const file = named ?? join(this.defaultFolder, defaultName);
    if (named === "" || (named === undefined && !existsSync(file))) return undefined;
    try {
      return convert(readFileSync(file));
    } catch (error) {
      const hint = option === "sslkey" ? " If it is encrypted, give sslpassword." : "";
      throw new UsageError(`Cannot use ${file} as the database's ${option}: ${messageOf(error)}.${hint}`);
    }
  }
}

function isPem(bytes: Buffer): boolean {
  return bytes.includes("-----BEGIN");
}

function certificatesAsPem(bytes: Buffer): string {
  const first = new X509Certificate(bytes);
  return isPem(bytes) ? bytes.toString() : first.toString();
}
