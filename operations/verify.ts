import { FORMATS } from "../formats/index.js";
import type { VerifyRequest } from "../formats/requests.js";
import type { Session } from "../formats/session.js";
import type { Report } from "../util/report.js";
import { abilityOf, tableNamed } from "./tables.js";

export type { VerifyRequest };

/** Checks that every kept version has its commits and files. It writes nothing. */
export async function verify(session: Session, name: string | undefined, request: VerifyRequest = {}): Promise<Report> {
  if (name === undefined) return FORMATS.find((format) => format.verify)!.verify!(session, "all", request);
  const found = await tableNamed(session, name);
  return abilityOf(found, "verify")(session, [found.table], request);
}
