/** Logs in through the system's GSSAPI, which reads the ticket cache, and gets new tickets from a client keytab. */
import { execFile } from "node:child_process";
import { createRequire } from "node:module";
import { messageOf, PermanentError } from "../../../util/errors.js";

/** The part of the npm package `kerberos` that we use. It is not installed with Dredge, so neither are its types. */
interface KerberosPackage {
  GSS_MECH_OID_SPNEGO: number;
  initializeClient(
    service: string,
    options: { mechOID: number },
  ): Promise<{ step(challenge: string): Promise<string> }>;
}

const KINIT_TIMEOUT_MS = 60_000;

/** No ticket can be had now. That is no `PermanentError`: a KDC comes back, and a ticket cache is filled again. */
export class NoTicket extends Error {}

function loadPackage(server: string): KerberosPackage {
  try {
    return createRequire(import.meta.url)("kerberos") as KerberosPackage;
  } catch (error) {
    const isAbsent = messageOf(error).startsWith("Cannot find module 'kerberos'");
    const state = isAbsent ? "is not installed" : `does not load (${messageOf(error).split("\n")[0]})`;
    throw new PermanentError(
      `The HDFS at ${server} wants Kerberos, and the npm package "kerberos" ${state}. ` +
        'Install it beside Dredge ("npm install --global kerberos" for a global Dredge).',
    );
  }
}

/** The Authorization header for one request. */
export async function negotiate({ hostname, origin }: URL): Promise<string> {
  const kerberos = loadPackage(origin);
  try {
    const client = await kerberos.initializeClient(`HTTP@${hostname}`, { mechOID: kerberos.GSS_MECH_OID_SPNEGO });
    return `Negotiate ${await client.step("")}`;
  } catch (error) {
    throw new NoTicket(
      `Kerberos gave no ticket for HTTP/${hostname} (${messageOf(error)}). ` +
        "Name a keytab in KRB5_CLIENT_KTNAME, or run kinit.",
    );
  }
}

/**
 * Renews the cached ticket from time to time, as Hadoop's own client does, since it would lapse while the service is
 * idle. A failure shows at the next login. Returns a function that stops it.
 */
export function keepTicketRenewed(everyMs: number): () => void {
  if (process.env.KRB5_CLIENT_KTNAME) return () => {};
  const timer = setInterval(() => execFile("kinit", ["-R"], { timeout: KINIT_TIMEOUT_MS }, () => {}), everyMs).unref();
  return () => clearInterval(timer);
}
