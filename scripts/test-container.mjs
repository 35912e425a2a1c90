// Tests the host guard on a real kernel. It boots Debian's under qemu, without a network, and runs
// each scenario of __test__/container in a cgroup like that of a Kubernetes container.
// Arguments select scenarios by part of their name.

import {
  cpSync,
  existsSync,
  mkdirSync,
  readdirSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';

import { LIMIT_MB, SCENARIOS } from '../__test__/container/scenarios.mjs';
import { needDebianPackages } from './cross.mjs';
import { root, run } from './run.mjs';

/** Emulation on a busy machine needs about a minute for each scenario. */
const MINUTES_PER_SCENARIO = 3;
const directory = join(root, 'target/container');

const outputOf = (command, args, options) =>
  String(run(command, args, { stdio: ['ignore', 'pipe', 'inherit'], ...options }).stdout);

/** The kernel is unpacked and never installed. It is fetched once, and kept under target/. */
function fetchKernel() {
  const kernel = join(directory, 'vmlinuz');
  if (existsSync(kernel)) return kernel;
  const cwd = join(directory, 'download');
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd, { recursive: true });
  const dependencies = outputOf('apt-cache', ['depends', 'linux-image-cloud-amd64']);
  run('apt-get', ['download', '-qq', dependencies.match(/Depends: (\S+)/)[1]], { cwd });
  run('dpkg', ['--extract', readdirSync(cwd)[0], '.'], { cwd });
  const image = readdirSync(join(cwd, 'boot')).find((name) => name.startsWith('vmlinuz'));
  renameSync(join(cwd, 'boot', image), kernel);
  rmSync(cwd, { recursive: true });
  return kernel;
}

const initScript = (names) => `#!/bin/busybox sh
/bin/busybox --install -s /bin
mount -t proc proc /proc
mount -t sysfs sysfs /sys
mount -t devtmpfs devtmpfs /dev
mount -t cgroup2 cgroup2 /sys/fs/cgroup
echo +memory > /sys/fs/cgroup/cgroup.subtree_control
echo "Linux $(uname -r)"
for name in ${names.join(' ')}; do
  export GROUP=/sys/fs/cgroup/$name
  mkdir $GROUP
  echo ${LIMIT_MB}M > $GROUP/memory.max
  echo 1 > $GROUP/memory.oom.group
  sh -c 'echo $$ > $GROUP/cgroup.procs && exec node /app/container/host.mjs $0' $name
  echo "$name ended with $?."
done
poweroff -f
`;

/** Packs the guest's only file system: a shell, this Node, the built package and the scenarios. */
function packGuest(names) {
  const guest = join(directory, 'guest');
  const copy = (from, to) => cpSync(from, join(guest, to), { recursive: true, dereference: true });
  rmSync(guest, { recursive: true, force: true });
  for (const name of ['proc', 'sys', 'dev']) mkdirSync(join(guest, name), { recursive: true });
  copy('/bin/busybox', 'bin/busybox');
  copy(process.execPath, 'bin/node');
  copy(join(root, '__test__/container'), 'app/container');
  for (const name of ['package.json', 'dist']) copy(join(root, name), join('app', name));
  const addons = readdirSync(join(root, 'dist')).filter((name) => name.endsWith('.node'));
  const needed = outputOf('ldd', [process.execPath, ...addons.map((name) => `dist/${name}`)]);
  for (const library of new Set(needed.match(/\/\S+(?= \(0x)/g))) copy(library, library);
  writeFileSync(join(guest, 'init'), initScript(names), { mode: 0o755 });
  run('sh', ['-c', 'find . | cpio --quiet --create --format=newc > ../initrd'], { cwd: guest });
  rmSync(guest, { recursive: true });
  return join(directory, 'initrd');
}

function boot(names) {
  const options = {
    m: '1536',
    smp: '2',
    cpu: 'max',
    nic: 'none',
    display: 'none',
    serial: 'stdio',
    kernel: fetchKernel(),
    initrd: packGuest(names),
    append: 'console=ttyS0 loglevel=1 panic=-1',
    // A disk of zeros, to fill the page cache from. This kernel has the NVMe driver built in.
    blockdev: 'driver=null-co,node-name=zeros,size=1073741824,read-zeroes=on',
    device: 'nvme,drive=zeros,serial=zeros',
  };
  const flags = Object.entries(options).flatMap(([name, value]) => [`-${name}`, value]);
  const limit = `${names.length * MINUTES_PER_SCENARIO}m`;
  const logged = 'timeout --foreground "$@" -no-reboot </dev/null | tee console.log';
  run('sh', ['-c', logged, 'sh', limit, 'qemu-system-x86_64', ...flags], { cwd: directory });
  return readFileSync(join(directory, 'console.log'), 'utf8');
}

const parts = process.argv.slice(2);
const names = Object.keys(SCENARIOS).filter(
  (name) => parts.length === 0 || parts.some((part) => name.includes(part)),
);
if (names.length === 0) {
  console.error(`No scenario matches. There are: ${Object.keys(SCENARIOS).join(', ')}`);
  process.exit(1);
}
needDebianPackages(['qemu-system-x86', 'busybox-static', 'cpio']);
const log = boot(names);
const failed = names.filter(
  (name) => !log.includes(`${name} ended with ${SCENARIOS[name].status ?? 0}.`),
);
console.log(`${names.length - failed.length} of ${names.length} scenarios passed.`);
if (failed.length > 0) {
  console.error(`Failed: ${failed.join(', ')}`);
  process.exit(1);
}
