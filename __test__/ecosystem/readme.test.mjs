// Follows the README as a newcomer would: its files in an empty folder, then its commands.

import assert from 'node:assert/strict';
import { test } from 'node:test';

import { openingProgram, parsePage, README } from '../support/pages.mjs';
import { NODE_20, NODE_24, Project, succeeded } from './project.mjs';

const { files, commands, output } = openingProgram(await parsePage(README));
const [install, run] = commands;

for (const [major, node] of Object.entries({ 20: NODE_20, 24: NODE_24 })) {
  test(`the README's program prints what the README says, on Node ${major}`, () => {
    const project = new Project();
    for (const [name, text] of files) project.write(name, text);

    // The tarball and the suite's own tsx stand in for the registry.
    assert.equal(install, 'npm install sturdy-workers tsx');
    project.install().link('tsx');

    const [command, ...args] = run.split(' ');
    assert.equal(command, 'node');
    assert.equal(succeeded(project.run(node, args)), output);
  });
}
