/**
 * A failure that trying again cannot mend. Its message names the cause and the mend, and is shown as it is: a command
 * prints it without a stack trace, and a workflow parks its partition with it. Any other error is retried.
 */
export class PermanentError extends Error {
  override readonly name: string = "Refusal";
}

/** A mistake in a command line or a setting. Commands exit with 2. */
export class UsageError extends PermanentError {
  override readonly name: string = "UsageError";
}

export function messageOf(error: unknown): string {
  // A connection refused on every address of a host comes as an AggregateError with no message of its own.
  if (error instanceof AggregateError && !error.message) return error.errors.map(messageOf).join("; ");
  return error instanceof Error ? error.message : String(error);
}
