export { makeTestDatabase, type TestDatabase, type TestDatabaseOptions } from "./database.ts"
export { type TestOptions, type TestResult, testHandler } from "./handler.ts"
export { type Measurement, type MeasureOptions, measureHandler } from "./measure.ts"
export type { Variant } from "./variant.ts"
