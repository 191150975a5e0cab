// A queueing simulation: objects, prototypes, closures and arithmetic.

function Queue() { this.items = []; this.served = 0; }
Queue.prototype.add = function (job) { this.items.push(job); };
Queue.prototype.serve = function (done) {
    var job = this.items[0];
    if (job && (job.work -= 1.5) <= 0) { this.served++; done(this.items.shift()); }
};

function simulate(ticks) {
    var queues = [], state = 1, waited = 0, now;
    function random(limit) { state = state * 16807 % 2147483647; return state % limit; }
    function finish(job) { waited += Math.sqrt(now - job.born); }
    for (var index = 0; index < 8; index++) queues.push(new Queue());
    for (now = 0; now < ticks; now++) {
        queues[random(8)].add({ born: now, work: random(16) });
        queues.forEach(function (queue) { queue.serve(finish); });
    }
    return waited;
}

simulate(15000);
