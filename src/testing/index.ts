export { makeTestDatabase, type TestDatabase, type TestDatabaseOptions } from "./database.ts"
export { type TestOptions, type TestResult, testHandler } from "./handler.ts"
