function sol = dde23(f, lags, history, span, options)
% Octave has no dde23. This takes the same arguments, and makes small steps of the classical Runge-Kutta method.
  if isstruct(history)
    sol = history;
    y = options.InitialY;
  else
    sol = struct('before', history, 'x', [], 'y', [], 'yp', []);
    y = history;
    if isfield(options, 'InitialY')
      y = options.InitialY;
    end
  end
  count = ceil(diff(span)/(min(lags)/20) - 1e-9);
  h = diff(span)/count;
  % The side picks the piece where the past jumps.
  slope = @(sol, t, y, side) f(t, y, deval(sol, t - lags + side*1e-10));
  for t = span(1) + h*(0:count - 1)
    a = slope(sol, t, y, 1);
    b = slope(sol, t + h/2, y + h/2*a, 0);
    c = slope(sol, t + h/2, y + h/2*b, 0);
    new = y + h/6*(a + 2*b + 2*c + slope(sol, t + h, y + h*c, -1));
    last = slope(sol, t + h, new, -1);
    sol.x = [sol.x, t, t + h];
    sol.y = [sol.y, y, new];
    sol.yp = [sol.yp, a, last];
    y = new;
  end
end
