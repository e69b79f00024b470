import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/"] },
  js.configs.recommended,
  { files: ["examples/**", "tests/**", "recorders/js/bench/**"], languageOptions: { globals: globals.node } },
  { files: ["recorders/**"], languageOptions: { globals: globals["shared-node-browser"] } },
  { files: ["src/**", "tests/browser/**"], languageOptions: { globals: globals.browser } },
];
