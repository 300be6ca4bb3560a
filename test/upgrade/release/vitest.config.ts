import { defineConfig } from "vitest/config"
import configure from "../../../vitest.config.ts"

const base = configure({ mode: "test", command: "serve" })

// What runs the release itself needs Git's history, so `npm test` leaves it out.
export default defineConfig({
  ...base,
  test: {
    ...base.test,
    include: ["test/upgrade/release/{rolling,make-fixture}.ts"],
    globalSetup: ["test/upgrade/release/build.ts", "test/support/global-setup.ts"]
  }
})
