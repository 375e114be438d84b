function mpc = sample
% Never edit this file: ../first_release.py holds the digests of its tables in release 0.1.0.
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
  1 3 0     0     0 0 1 1 0 12.66 1 1.1 0.9;
  2 1 0.123 0.047 0 0 1 1 0 12.66 1 1.1 0.9;
  3 1 0.389 0.171 0 0 1 1 0 12.66 1 1.1 0.9;
];
mpc.gen = [
  1 0    0    9   -9   1.01 100 1 9   0;
  3 0.07 0.01 0.1 -0.1 1    100 1 0.2 0;
];
mpc.branch = [
  1 2 0.0713 0.0391 0 3.7 0 0 0 0 1 -360 360;
  2 3 0.1937 0.0877 0 0   0 0 0 0 1 -360 360;
  1 3 0.2311 0.1709 0 0   0 0 0 0 0 -360 360;
];
mpc.gencost = [
  2 0 0 3 0.03 41  0   0;
  1 0 0 2 0    0.5 0.2 7;
];
