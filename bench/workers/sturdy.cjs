const build = process.env.BENCH_BUILD ?? '../../dist';

void require(`${build}/index.cjs`).startWorkerServer(require('./tasks.cjs'));
