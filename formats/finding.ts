export interface Finding {
  check: string;
  /** `fail` stops Dredge from doing some of its work; `warn` only makes it slower or blinder. */
  status: "ok" | "warn" | "fail";
  detail: string;
  mend?: string;
}

export function ok(check: string, detail: string): Finding {
  return { check, status: "ok", detail };
}

export function warn(check: string, detail: string, mend?: string): Finding {
  return { check, status: "warn", detail, mend };
}

export function fail(check: string, detail: string, mend?: string): Finding {
  return { check, status: "fail", detail, mend };
}
