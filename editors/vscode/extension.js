const { workspace } = require("vscode");
const { LanguageClient } = require("vscode-languageclient/node");

let client;

exports.activate = () => {
  const [command, ...args] = workspace.getConfiguration("vtl").get("command");
  const documentSelector = ["file", "untitled"].map((scheme) => ({ scheme, language: "vtl" }));
  client = new LanguageClient("vtl", "VTL", { command, args }, { documentSelector });
  return client.start();
};

exports.deactivate = () => client?.stop();
