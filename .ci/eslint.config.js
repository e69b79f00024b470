import js from "@eslint/js";
import globals from "globals";

export default [
  { ignores: ["target/"] },
  js.configs.recommended,
  { files: ["examples/**", "tests/**"], languageOptions: { globals: globals.node } },
  { files: ["src/**", "tests/browser/**"], languageOptions: { globals: globals.browser } },
];
