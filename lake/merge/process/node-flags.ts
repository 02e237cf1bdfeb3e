/**
 * For merge processes and their helpers. A merge's objects are few and short-lived, yet V8 would grow their space to
 * 32 MiB. This takes 25 to 40 MiB off the peak of the benchmark's `wide` and `many-files`. A Node that lacked the flag
 * would not start, which every test of the pool would show.
 */
export const NODE_FLAGS = ["--max-semi-space-size=4"];
