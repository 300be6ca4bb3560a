import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"

export default defineConfig({
  resolve: {
    alias: [
      { find: /^millrace$/, replacement: fileURLToPath(new URL("src/index.ts", import.meta.url)) },
      { find: /^millrace\/console$/, replacement: fileURLToPath(new URL("src/console/index.ts", import.meta.url)) },
      { find: /^millrace\/testing$/, replacement: fileURLToPath(new URL("src/testing/index.ts", import.meta.url)) }
    ]
  },
  test: {
    include: ["test/**/*.test.ts"],
    globalSetup: "test/support/global-setup.ts",
    // Loading the dependencies anew would cost each file over a second. Our own modules do start afresh.
    isolate: false,
    setupFiles: "test/support/fresh-modules.ts",
    // Tests wait on conditions, so these only bound a test that is already failing.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // Vitest would run one file at a time on two cores, though most tests wait on other processes.
    maxWorkers: "100%"
  }
})
