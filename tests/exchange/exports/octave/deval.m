function y = deval(sol, times)
% Hermite interpolation in what the stand-in for dde23 has stored.
  y = repmat(sol.before, 1, numel(times));
  for j = 1:numel(times)
    k = 2*sum(sol.x(1:2:end) < times(j)) - 1;
    if k > 0
      h = sol.x(k + 1) - sol.x(k);
      u = (times(j) - sol.x(k))/h;
      y(:, j) = sol.y(:, k:k + 1)*[1 - u^2*(3 - 2*u); u^2*(3 - 2*u)] + h*u*(1 - u)*sol.yp(:, k:k + 1)*[1 - u; -u];
    end
  end
end
