-- Inserts, updates and deletes rows of an indexed table.

CREATE TABLE orders (id INTEGER PRIMARY KEY, customer TEXT, total REAL, day INTEGER);
CREATE INDEX by_customer ON orders (customer, day);
CREATE INDEX by_total ON orders (total);

WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < 30000)
INSERT INTO orders
SELECT n * 7919 % 100003, printf('customer %d', n * 31 % 997), n * 37 % 10007 / 4.0, n % 365
FROM numbers;

UPDATE orders SET total = total * 1.1, customer = upper(customer) WHERE day % 3 = 0;
DELETE FROM orders WHERE id % 5 = 0;
SELECT count(*), sum(total) FROM orders;
