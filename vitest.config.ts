import { availableParallelism } from "node:os"
import { fileURLToPath } from "node:url"
import { defineConfig } from "vitest/config"
import { BaseSequencer, type TestSpecification } from "vitest/node"

const slow = /\/test\/(chaos|console|demo|docs|faults|packag\w+)\/|\/(conflicts|run)\.test\.ts$/

/** In a fresh clone Vitest starts with the largest files, so a short, slow one would run alone at the end. */
class SlowFirst extends BaseSequencer {
  override async sort(files: Array<TestSpecification>) {
    const rank = ({ moduleId }: TestSpecification) => (slow.test(moduleId) ? 0 : 1)
    return (await super.sort(files)).toSorted((a, b) => rank(a) - rank(b))
  }
}

export default defineConfig(({ mode }) => ({
  resolve: {
    alias: [
      { find: /^millrace$/, replacement: fileURLToPath(new URL("src/index.ts", import.meta.url)) },
      { find: /^millrace\/console$/, replacement: fileURLToPath(new URL("src/console/index.ts", import.meta.url)) },
      { find: /^millrace\/testing$/, replacement: fileURLToPath(new URL("src/testing/index.ts", import.meta.url)) }
    ]
  },
  test: {
    include: mode === "long" ? ["test/long/*.test.ts"] : ["test/**/*.test.ts", "!test/long/**"],
    globalSetup: "test/support/global-setup.ts",
    // Loading the dependencies anew would cost each file over a second. Our own modules do start afresh.
    isolate: false,
    setupFiles: "test/support/fresh-modules.ts",
    // Tests wait on conditions, so these only bound a test that is already failing.
    testTimeout: 120_000,
    hookTimeout: 60_000,
    // More than the cores, since many tests spend a while waiting for a lease or a timeout to run out.
    maxWorkers: availableParallelism() + 2,
    sequence: { sequencer: SlowFirst }
  }
}))
