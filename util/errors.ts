export type ErrorCode =
  /** A mistake in a command line, a request or a setting. */
  | "invalid-request"
  | "not-found"
  /** The table's format has no such thing. */
  | "unsupported"
  /** A setting, a pause or the state of the database keeps Dredge off the table. */
  | "blocked"
  /** Any other failure that another try cannot fix. */
  | "refused"
  /** Another try may succeed. */
  | "failed";

/**
 * A failure that another try cannot fix. Its message names the cause and the fix, and is shown as it is: a command
 * prints it without a stack trace, and a workflow parks its partition with it. Any other error is retried.
 */
export class PermanentError extends Error {
  override readonly name: string = "PermanentError";

  constructor(
    message: string,
    readonly code: Exclude<ErrorCode, "failed"> = "refused",
    options?: ErrorOptions,
  ) {
    super(message, options);
  }
}

/** Commands exit with 2. */
export class UsageError extends PermanentError {
  override readonly name: string = "UsageError";

  constructor(message: string) {
    super(message, "invalid-request");
  }
}

export function errorCodeOf(error: unknown): ErrorCode {
  return error instanceof PermanentError ? error.code : "failed";
}

export function messageOf(error: unknown): string {
  // A connection refused on every address of a host comes as an AggregateError with no message of its own.
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}
