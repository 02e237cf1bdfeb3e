/** `SOAK` multiplies the work and takes fresh seeds. `SEED` repeats failures, whose tests name their seeds. */
const { SEED, SOAK } = process.env;
const FIRST_SEED = SOAK ? Date.now() % 1e9 : 0;

export const seeds = (usually: number) =>
  SEED?.split(",").map(Number) ?? Array.from({ length: usually * Number(SOAK ?? 1) }, (_, index) => FIRST_SEED + index);
